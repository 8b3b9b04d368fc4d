"""A block as numbers alone: written and read, or copied from one that was."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core.base.block import BlockData

from lsopt.arrays import ROUNDING, Floats, Indices, Mask
from lsopt.autodiff.digests import first_difference
from lsopt.autodiff.graph import Graph
from lsopt.blocks.data import with_data
from lsopt.blocks.job import BlockJob, component, in_block
from lsopt.blocks.labels import Labels, all_variables, is_inside, names_of
from lsopt.blocks.sharing import shared_in, weight_of
from lsopt.compiling.callbacks import Callbacks
from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.suffixes import import_suffixes
from lsopt.core.problem import OBJECTIVE, ComplementarityPairs, ScalingFactors
from lsopt.errors import ModelError
from lsopt.plugin.run import use_of_factors
from lsopt.plugin.solver import default_config
from lsopt.result import Finding


class Offer(NamedTuple):
    """What one block says of a shared variable."""

    place: int  # in its labels
    lower: float
    upper: float
    start: float | None


@dataclass
class Piece:
    name: Hashable
    labels: Labels
    graph: Graph
    x0: Floats  # of every labelled variable, with NaN for an unused one without a value
    has_start: Mask
    xl: Floats
    xu: Floats
    cl: Floats
    cu: Floats
    maximize: bool | None  # None without an objective
    weight: float
    shared: dict[Hashable, Offer]
    common_constraints: Indices  # those of shared variables alone
    integers: Indices
    scaling_factors: ScalingFactors | None
    multipliers: Floats | None
    complementarity: ComplementarityPairs | None
    missing_data: list[str]
    refutations: list[Finding]
    model: BlockData | None  # kept only if its Python functions are called


def pieces(job: BlockJob, names: list[Hashable]) -> Iterator[Piece]:
    config = default_config().writer_config
    labels = None
    if job.data and names:
        yield from _copies(job, names, config)
        return
    for name in names:
        with in_block(name):
            piece = _Written(job, job.model(name), config).piece(name)
        labels = piece.labels = labels if labels and labels == piece.labels else piece.labels
        yield piece


def _copies(job: BlockJob, names: list[Hashable], config: ConfigDict) -> Iterator[Piece]:
    """Of the first block. The last of these is also built, to show that the data are all."""

    def written(name: Hashable) -> tuple[_Written, Piece]:
        with in_block(name), with_data(job, model := job.model(name), name):
            block = _Written(job, model, config)
            return block, block.piece(name)

    first, last = job.names[0], names[-1]
    template, piece = written(first)
    for name in names:
        if name != first:
            with in_block(name), with_data(job, template.model, name):
                piece = template.copy(name)
        if name == last != first and (what := _difference(piece, written(last)[1])):
            raise ModelError(
                f"{last}: as built, it differs from a copy of {first} with its data, in {what}. "
                "Make whatever differs a mutable Param that data sets, or leave data out"
            )
        yield piece


class _Written:
    def __init__(self, job: BlockJob, model: BlockData, config: ConfigDict) -> None:
        self._job, self.model = job, model
        compiled = self._compiled = CompiledModel(model, config)
        for box, _ in compiled.box_constraints():
            raise ModelError(f"{box.name} is a grey box, which solve_blocks cannot take")
        if job.data and not all(function.is_compiled for function in compiled.graph.functions):
            raise ModelError(
                "it calls a Python ExternalFunction, and nothing can show that a copy's would be "
                "the same; leave data out"
            )
        for label in job.outputs or ():
            component(model, label, "outputs")
        declared = all_variables(model)
        self._place = {id(variable): j for j, variable in enumerate(compiled.variables)}
        self._unwritten = [variable for variable in declared if id(variable) not in self._place]
        variables = [*compiled.variables, *self._unwritten]
        self._place |= {id(variable): j for j, variable in enumerate(variables)}
        if len(variables) > len(declared):
            self._refuse_foreign_variables()
        constraints = list(names_of(model, compiled.constraints))
        for i, constraint in enumerate(compiled.constraints):
            if not compiled.is_users(constraint):
                constraints[i] = compiled.constraint_name(i)
        order = [self._place[id(variable)] for variable in declared]
        goal = compiled.constraint_name(OBJECTIVE)
        imported = frozenset(suffix.local_name for suffix in import_suffixes(model))
        self._labels = Labels(names_of(model, variables), order, constraints, goal, imported)

    def _refuse_foreign_variables(self) -> None:
        for variable in self._compiled.variables:
            if variable.parent_component() is None:
                raise ModelError("it uses a variable that has been deleted")
            if not (is_inside(self.model, variable) or self._compiled.is_added(variable)):
                raise ModelError(
                    f"it uses {variable.name} of another model; give each block a variable of its "
                    "own, and list that in shared"
                )

    def copy(self, name: Hashable) -> Piece:
        if not self._compiled.is_current(self.model):
            raise ModelError(
                "a copy cannot take its data, which change more than numbers, such as a constraint "
                "whose bounds are both infinite in the first block"
            )
        return self.piece(name, is_new=False)

    def piece(self, name: Hashable, is_new: bool = True) -> Piece:
        job, model, compiled = self._job, self.model, self._compiled
        problem = compiled.problem(model, is_new, use_of_factors(job.options, stands_in=False))
        graph = compiled.functions.graph
        shared = {key: self._offer(v) for key, v in shared_in(job, model, name).items()}
        is_own = np.ones(len(self._place))
        is_own[[offer.place for offer in shared.values()]] = 0.0
        pattern = problem.functions.jacobian_pattern
        is_common = (pattern.dot(np.ones(pattern.nnz), is_own) == 0) & (pattern.row_lengths > 0)
        functions = [
            f if f.is_compiled else Callbacks(f"In the block {name}") for f in graph.functions
        ]
        has_missing_data = any(np.isnan(v).any() for v in (graph.numbers, problem.cl, problem.cu))
        return Piece(
            name=name,
            labels=self._labels,
            graph=replace(graph, numbers=graph.numbers.copy(), functions=functions),
            x0=np.append(problem.x0, np.array([v.value for v in self._unwritten], float)),
            has_start=problem.given_starts(),
            xl=problem.xl,
            xu=problem.xu,
            cl=problem.cl,
            cu=problem.cu,
            maximize=problem.maximize if compiled.objectives else None,
            weight=weight_of(job, model, name),
            shared=shared,
            common_constraints=np.flatnonzero(is_common),
            integers=problem.integers,
            scaling_factors=problem.scaling_factors,
            multipliers=problem.multipliers,
            complementarity=problem.complementarity,
            missing_data=problem.names.missing_data() if has_missing_data else [],
            refutations=compiled.fixed_outside_bounds(),
            model=model if graph.functions else None,
        )

    def _offer(self, variable: Any) -> Offer:
        if variable.fixed and variable.value is None:
            raise ModelError(f"{variable.name} is fixed but has no value")
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        bounds = -math.inf if lower is None else lower, math.inf if upper is None else upper
        return Offer(self._place[id(variable)], *bounds, variable.value)


def _difference(copy: Piece, built: Piece) -> str:
    """In words; empty if the two are the same but for their starts."""
    if copy.labels != built.labels:
        return "its variables or constraints"
    for names, mine, theirs in (
        (copy.labels.variables, (copy.xl, copy.xu), (built.xl, built.xu)),
        (copy.labels.constraints, (copy.cl, copy.cu), (built.cl, built.cu)),
    ):
        is_same = np.isclose(mine, theirs, rtol=ROUNDING, atol=0, equal_nan=True)
        for k in np.flatnonzero(~is_same.all(axis=0)):
            return f"the bounds of {names[k]}"
    keys = ({key: offer[:3] for key, offer in piece.shared.items()} for piece in (copy, built))
    if next(keys) != next(keys):
        return "its shared variables or their keys"
    if (copy.maximize, copy.weight) != (built.maximize, built.weight):
        return "its sense or its probability"
    if not np.array_equal(copy.integers, built.integers):
        return "its integer variables"
    if (i := first_difference(copy.graph, built.graph)) is not None:
        return copy.labels.objective if i == OBJECTIVE else copy.labels.constraints[i]
    return ""
