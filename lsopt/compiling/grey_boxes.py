"""Pyomo's ExternalGreyBoxBlocks, added to the compiled part of a model."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from lsopt.arrays import Floats
from lsopt.compiling.view import View
from lsopt.core.monitor import Usage
from lsopt.core.problem import Problem, ScalingFactors
from lsopt.core.solution import Result
from lsopt.driver.request import Request
from lsopt.errors import ModelError
from lsopt.external.box_model import Simulator
from lsopt.external.boxed import with_grey_boxes
from lsopt.external.grey_box import GreyBox
from lsopt.external.layout import PatternGrew
from lsopt.options import Options
from lsopt.result import Status
from lsopt.solving.solve import solve


class BoxConstraints:
    """The writer gets an empty constraint for an equality, and -output = 0 for an output."""

    def __init__(self, view: View, blocks: list[Any]) -> None:
        self._blocks = blocks
        self._constraints = list[list[Any]]()
        self.variables: list[Any] = []
        for block in blocks:
            if (model := getattr(block, "_ex_model", None)) is None:
                raise ModelError(f"{block.name} has no external model: call set_external_model")
            names = model.equality_constraint_names()
            constraints = [view.add_constraint(block, f".{name}", 0, 0, 0) for name in names]
            for name, output in zip(model.output_names(), block.outputs.values(), strict=True):
                constraints.append(view.add_constraint(block, f".{name}", 0, -output, 0))
            self._constraints.append(constraints)
            self.variables += block.inputs.values()

    def positions(self, index_of: dict[int, int]) -> list[tuple[Any, list[int]]]:
        indices = ([index_of[id(c)] for c in of_box] for of_box in self._constraints)
        return list(zip(self._blocks, indices, strict=True))

    def boxes(
        self,
        problem: Problem,
        variables: list[Any],
        index_of: dict[int, int],
        usage: Usage,
        halts: bool,
    ) -> list[GreyBox]:
        """`halts`: whether PyNumero's evaluation error reaches the user as any other does."""
        column_of = {id(variable): j for j, variable in enumerate(variables)}
        boxes = []
        simulators: dict[int, Simulator] = {}  # one model may serve several blocks
        for block, constraints in self.positions(index_of):
            inputs = list(block.inputs.values())
            columns = np.array([column_of.get(id(variable), -1) for variable in inputs])
            fixed = np.array(
                [variable.value if variable.fixed else 0.0 for variable in inputs], float
            )
            model = block.get_external_model()
            indices = np.array(constraints, np.intp)
            undefined = () if halts else (PyNumeroEvaluationError,)
            simulator = simulators.setdefault(id(model), Simulator(model, undefined))
            boxes.append(GreyBox(block.name, simulator, columns, fixed, indices, problem, usage))
        return boxes


def solve_with_boxes(
    problem: Problem, boxes: list[GreyBox], options: Options, request: Request
) -> tuple[Problem, Result]:
    problem = replace(problem, scaling_factors=_with_box_scaling_factors(problem, boxes))
    options = replace(options, presolve=False)  # it would evaluate the boxes at zero
    if options.uses_hessian and not all(box.has_hessian for box in boxes):
        options = replace(options, hessian="lbfgs")
        request.notes.append("Using hessian=lbfgs: a grey box with many inputs has no Hessian.")
    elif options.uses_hessian and any(box.is_modelled for box in boxes):
        request.notes.append("A quasi-Newton model stands in for a grey box's missing Hessian.")
    while True:
        boxed = with_grey_boxes(problem, boxes)
        try:
            result = solve(boxed, options, request)
            break
        except PatternGrew as grown:
            request.note(f"{grown} returned new nonzeros; started again with them.")
    if result.report.status is not Status.evaluation_error:
        leave_at(boxes, result.x)
    elif error := next(filter(None, (box.excused for box in boxes)), None):
        raise error
    return boxed, result


def leave_at(boxes: list[GreyBox], x: Floats) -> None:
    """Scripts read a simulator's inner state after the solve, and may then change it."""
    for box in boxes:
        with contextlib.suppress(*box.simulator.undefined):
            box.simulator.set_inputs(box.inputs(x))
    for box in boxes:
        box.simulator.forget()


def _with_box_scaling_factors(problem: Problem, boxes: list[GreyBox]) -> ScalingFactors | None:
    scaling = problem.scaling_factors
    for box in boxes:
        for part in box.parts:
            if (factors := part.scaling_factors()) is not None:
                scaling = scaling or ScalingFactors(1.0, np.ones(problem.n), np.ones(problem.m))
                scaling.constraints[box.constraints[part.rows]] = np.abs(factors)
    return scaling
