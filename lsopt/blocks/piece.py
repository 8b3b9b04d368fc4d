"""A block as numbers alone: written and read, or copied from one that was."""

import contextlib
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Set, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.set import SetData
from pyomo.core.expr import identify_variables

from lsopt.arrays import Floats, Indices, Mask
from lsopt.autodiff.graph import Graph
from lsopt.blocks.job import BlockJob, component
from lsopt.blocks.labels import Labels, all_variables, identity_of, is_inside, names_of
from lsopt.blocks.scenario_tree import Scenario, scenario_of
from lsopt.blocks.sharing import shared_in
from lsopt.compiling.callbacks import Callbacks
from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.suffixes import active_suffixes, imported
from lsopt.compiling.variables import outside_bounds
from lsopt.core.problem import OBJECTIVE, ComplementarityPairs, ScalingFactors
from lsopt.core.sparsity import Pattern
from lsopt.errors import ModelError
from lsopt.plugin.run import use_of_factors
from lsopt.plugin.solver import default_config
from lsopt.result import Finding

_WITHOUT_VALUES = Block, BlockData, Set, SetData, Suffix


class Offer(NamedTuple):
    """What one block says of a shared variable."""

    place: int  # in its labels
    lower: float
    upper: float
    start: float | None
    key: Hashable  # as this block spells it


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
    scenario: Scenario | None  # without `shared`
    common_constraints: Indices  # those of shared variables alone
    integers: Indices
    scaling_factors: ScalingFactors | None
    multipliers: Floats | None
    complementarity: ComplementarityPairs | None
    missing_data: list[str]
    refutations: list[Finding]
    model: BlockData | None  # kept only if its Python functions are called


class Written:
    def __init__(self, job: BlockJob, model: BlockData, name: Hashable) -> None:
        self._job = job
        self.model = model
        self._freed: list[Any] = []
        self._identities: dict[Hashable, Hashable] = {}  # by name
        shared = list(shared_in(job, model, name).values())
        config = default_config().writer_config
        compiled = self._compiled = CompiledModel(model, config, job.options.writer)
        if any(variable.fixed for variable in shared):
            self._freed = _fixed_in_common_constraints(compiled, shared)
        if self._freed:
            with _freed(self._freed):
                compiled = self._compiled = CompiledModel(model, config, job.options.writer)
        for box, _ in compiled.box_constraints():
            raise ModelError(f"{box.name} is a grey box, which solve_blocks cannot take")
        if job.data and not all(function.is_compiled for function in compiled.graph.functions):
            raise ModelError(
                "it calls a Python ExternalFunction, and nothing can show that a copy's would be "
                "the same; leave data out"
            )
        for label in job.outputs or ():
            if isinstance(component(model, label, "outputs"), _WITHOUT_VALUES):
                raise ModelError(f"outputs names {label!r}, which has no value")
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
        imports = frozenset(suffix.local_name for suffix in imported(active_suffixes(model)))
        self._labels = Labels(names_of(model, variables), order, constraints, goal, imports)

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
        with _freed(self._freed):
            is_current = self._compiled.is_current(self.model)
        if not is_current or not all(variable.fixed for variable in self._freed):
            raise ModelError(
                "a copy cannot take its data, which change more than numbers, such as a constraint "
                "whose bounds are both infinite in the first block"
            )
        return self.piece(name, is_new=False)

    def piece(self, name: Hashable, is_new: bool = True) -> Piece:
        job, model, compiled = self._job, self.model, self._compiled
        problem = compiled.problem(model, is_new, use_of_factors(job.options, stands_in=False))
        graph = compiled.functions.graph
        shared = {
            self._identity(key, variable): self._offer(key, variable)
            for key, variable in shared_in(job, model, name).items()
        }
        scenario = None
        if job.shared is None:
            used = {*map(id, compiled.variables), *map(id, compiled.parameters)}
            scenario = scenario_of(model, name, used)
        is_own = np.ones(len(self._place))
        is_own[[offer.place for offer in shared.values()]] = 0.0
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
            weight=1.0 if job.weights is None else job.weights[name],
            shared=shared,
            scenario=scenario,
            common_constraints=_without_own_variables(problem.functions.jacobian_pattern, is_own),
            integers=problem.integers,
            scaling_factors=problem.scaling_factors,
            multipliers=problem.multipliers,
            complementarity=problem.complementarity,
            missing_data=problem.names.missing_data() if has_missing_data else [],
            refutations=compiled.fixed_outside_bounds() + outside_bounds(self._freed),
            model=model if graph.functions else None,
        )

    def _identity(self, key: Hashable, variable: Any) -> Hashable:
        """The text of an index can differ between equal ones, and between processes."""
        if not isinstance(self._job.shared, list):
            return key
        if key not in self._identities:
            self._identities[key] = identity_of(self.model, variable)
        return self._identities[key]

    def _offer(self, key: Hashable, variable: Any) -> Offer:
        if variable.fixed and variable.value is None:
            raise ModelError(f"{variable.name} is fixed but has no value")
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        bounds = -math.inf if lower is None else lower, math.inf if upper is None else upper
        return Offer(self._place[id(variable)], *bounds, variable.value, key)


def _fixed_in_common_constraints(compiled: CompiledModel, shared: list[Any]) -> list[Any]:
    """Another block may repeat such a constraint without fixing them. To be recognised, it is
    written with them free here too; the bounds of the shared variable then fix them.
    """
    ids = set(map(id, shared))
    is_own = np.array([id(variable) not in ids for variable in compiled.variables], float)
    jacobian = compiled.functions.jacobian_pattern
    fixed: dict[int, Any] = {}
    # The pattern lacks what the data switch off, and copies must not depend on the data.
    for i in np.flatnonzero(jacobian.dot(np.ones(jacobian.nnz), is_own) == 0):
        variables = list(identify_variables(compiled.constraints[i].expr))
        free = {id(variable) for variable in variables if not variable.fixed}
        if free and free <= ids:
            fixed |= {id(v): v for v in variables if v.fixed and id(v) in ids}
    return list(fixed.values())


def _without_own_variables(jacobian: Pattern, is_own: Floats) -> Indices:
    own_counts = jacobian.dot(np.ones(jacobian.nnz), is_own)
    return np.flatnonzero((own_counts == 0) & (jacobian.row_lengths > 0))


@contextlib.contextmanager
def _freed(variables: list[Any]) -> Iterator[None]:
    was_fixed = [variable.fixed for variable in variables]
    try:
        for variable in variables:
            variable.fixed = False
        yield
    finally:
        for variable, fixed in zip(variables, was_fixed, strict=True):
            variable.fixed = fixed
