"""A problem with grey boxes added to some of its constraints, and to its objective."""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.core.extended import Extended
from lsopt.core.problem import Lift, Problem, Supplied
from lsopt.external.grey_box import GreyBox


def with_grey_boxes(problem: Problem, boxes: list[GreyBox]) -> Problem:
    def lifted(given: Problem, also: Lift) -> Problem | None:
        also &= ~Lift.NORMS  # they become cones, and those are not found beside grey boxes
        inner = problem.lifted(replace(given, functions=problem.functions), also)
        return inner and with_grey_boxes(inner, boxes)

    functions = Boxed(problem, boxes)
    has_objective = any(box.layout.pattern.shape[0] > len(box.constraints) for box in boxes)
    return replace(
        problem,
        functions=functions,
        is_simulation=problem.is_simulation and not has_objective,
        lifted=lifted,
        cache={},
    )


class _Placed:
    """Where a box's entries go. Those of fixed inputs are left out."""

    def __init__(self, box: GreyBox) -> None:
        box.begin()
        self.box = box
        pattern = box.layout.pattern
        lower = box.curvature.pattern
        columns = box.columns[pattern.indices]
        of_constraints = pattern.rows < len(box.constraints)
        self.jacobian = of_constraints & (columns >= 0)
        self.gradient = ~of_constraints & (columns >= 0)
        self.jacobian_entries = box.constraints[pattern.rows[self.jacobian]], columns[self.jacobian]
        self.gradient_columns = columns[self.gradient]
        first, second = box.columns[lower.rows], box.columns[lower.indices]
        self.curvatures = (first >= 0) & (second >= 0)
        self.curvature_entries = first[self.curvatures], second[self.curvatures]
        # One variable may be two inputs: their entry then lands on the diagonal, from both sides.
        self.repeats = 1 + ((first == second) & (lower.rows != lower.indices))[self.curvatures]


def _joined(entries: list[tuple[Indices, Indices]]) -> tuple[Indices, Indices]:
    rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return rows, columns


class Boxed(Extended):
    _may_estimate = False

    def __init__(self, base: Problem, boxes: list[GreyBox]) -> None:
        self.boxes = boxes
        self._placed = [_Placed(box) for box in boxes]
        jacobian = _joined([placed.jacobian_entries for placed in self._placed])
        curvatures = _joined([placed.curvature_entries for placed in self._placed])
        super().__init__(base, (base.m, base.n), jacobian, curvatures)
        self.is_symbolic = False
        self.has_hessian = self.has_hessian_product = all(box.has_hessian for box in boxes)
        self._with_objective = [p for p in self._placed if p.box.height > len(p.box.constraints)]

    def allow_estimates(self, allowed: bool) -> None:
        self._may_estimate = allowed

    def use_scales(self, variables: Floats) -> None:
        for box in self.boxes:
            box.scales[:] = np.append(variables, 1.0)[box.columns]

    def supplied(self, x: Floats) -> list[Supplied]:
        own = (found for box in self.boxes for found in box.supplied(box.inputs(x)))
        return [*super().supplied(x), *own]

    def nonlinear_constraints(self) -> Indices:
        return np.concatenate([box.constraints for box in self.boxes])

    def added_objective(self, x: Floats) -> float:
        return sum(float(p.box.values(p.box.inputs(x))[-1]) for p in self._with_objective)

    def added_gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        for p in self._with_objective:
            np.add.at(gradient, p.gradient_columns, p.box.jacobian(p.box.inputs(x))[p.gradient])
        return gradient

    def added_constraints(self, x: Floats) -> Floats:
        values = np.zeros(self._m)
        for box in self.boxes:
            values[box.constraints] = box.values(box.inputs(x))[: len(box.constraints)]
        return values

    def added_derivatives(self, x: Floats) -> Floats:
        return np.concatenate([p.box.jacobian(p.box.inputs(x))[p.jacobian] for p in self._placed])

    def added_curvatures(self, x: Floats, y: Floats, weight: float) -> Floats:
        def of_box(placed: _Placed) -> Floats:
            box = placed.box
            weights = np.append(y[box.constraints], weight)[: box.height]
            values = box.hessian(box.inputs(x), weights, self._may_estimate)
            return np.asarray(values[placed.curvatures] * placed.repeats)

        return np.concatenate([of_box(placed) for placed in self._placed])
