"""An expression graph as the functions of a Problem."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, all_finite, finite_part
from lsopt.autodiff import ops
from lsopt.autodiff.domain import EXPONENTIAL, KINKED, Domain
from lsopt.autodiff.expansion import Structure
from lsopt.autodiff.features import (
    FRACTIONAL_POWER,
    JUMP,
    KINK,
    LOGARITHM,
    SQUARE_ROOT,
    features_of,
)
from lsopt.autodiff.graph import Graph, Rowset
from lsopt.autodiff.implied import ImpliedBounds
from lsopt.autodiff.lifting import Lifting, equated_kinks, plan_lifting
from lsopt.autodiff.reach import varying
from lsopt.autodiff.rows import CompiledRows
from lsopt.autodiff.terms import INTERMEDIATE, Trees, measure_trees
from lsopt.core.problem import (
    Fault,
    FirstOrder,
    Functions,
    Lift,
    Names,
    Problem,
    ScalingFactors,
    Supplied,
)
from lsopt.core.sparsity import Pattern, add_at, merge_entries
from lsopt.runtime.records import cached_property

# A nonlinear function of more variables than this would put a dense block in a large Hessian.
WIDE, SMALL_MODEL = 100, 400
ADDED = "an abs, max, min, root or wide sum"


class CompiledFunctions(Functions):
    def __init__(
        self, graph: Graph, trees: Trees | None = None, lifted: Ints | None = None
    ) -> None:
        self.graph = graph
        self.trees = trees or measure_trees(graph)
        self._lifted = lifted = np.zeros(0, np.int32) if lifted is None else lifted
        self._objective = CompiledRows(graph, self.trees, graph.objective, lifted)
        self._constraints = CompiledRows(graph, self.trees, graph.constraints, lifted)
        self._extension: _Extension | None = None
        self._gradient = np.zeros(0), np.zeros(0)  # the last one, as its entries and whole
        self.has_supplied = bool(self._objective.has_calls or self._constraints.has_calls)
        self._features = features_of(graph, self.trees)

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        return self._constraints.jacobian_pattern

    @cached_property
    def _hessian_layout(self) -> tuple[Pattern, list[Ints]]:
        parts = self._objective.hessian_pattern, self._constraints.hessian_pattern
        return merge_entries([(p.rows, p.indices) for p in parts], parts[0].shape)

    @cached_property
    def hessian_pattern(self) -> Pattern:
        return self._hessian_layout[0]

    @cached_property
    def linear_constraints(self) -> Mask:
        return self._constraints.is_linear

    def objective(self, x: Floats) -> float:
        return self._objective.values(x).item()

    def constraints(self, x: Floats) -> Floats:
        return self._constraints.values(x)

    def gradient(self, x: Floats) -> Floats:
        return self._whole_gradient(self._objective.jacobian(x))

    def first_order(self, x: Floats) -> FirstOrder:
        gradient, jacobian = self.derivatives(x)
        return self._objective.outputs.item(), self._constraints.outputs, gradient, jacobian

    def values(self, x: Floats) -> tuple[float, Floats]:
        return self._objective.values(x).item(), self._constraints.values(x)

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        return self._whole_gradient(self._objective.jacobian(x)), self._constraints.jacobian(x)

    def _whole_gradient(self, values: Floats) -> Floats:
        if len(values) == self.graph.n:
            return values
        if values is not self._gradient[0]:
            gradient = np.zeros(self.graph.n)
            add_at(gradient, self._objective.jacobian_pattern.indices, values)
            self._gradient = values, gradient
        return self._gradient[1]

    def jacobian(self, x: Floats) -> Floats:
        return self._constraints.jacobian(x)

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        pattern, (of_objective, of_constraints) = self._hessian_layout
        values = np.zeros(pattern.nnz)
        if weight and len(of_objective):
            add_at(values, of_objective, self._objective.hessian(x, np.array([weight])))
        if len(of_constraints):
            add_at(values, of_constraints, self._constraints.hessian(x, y))
        return values

    def hessian_product(self, x: Floats, y: Floats, weight: float) -> Callable[[Floats], Floats]:
        """With the Hessian of weight f + yᵀc. It outlasts later evaluations."""
        of_objective = self._objective.hessian_product(x, np.array([weight]))
        of_constraints = self._constraints.hessian_product(x, y)
        return lambda v: of_objective(v) + of_constraints(v)

    def constant_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        """A NaN spreads to exactly what depends on it, except through a function with jumps."""
        if self._has_jumps:
            return super().constant_derivatives(x)
        return self.gradient(x), self.jacobian(x)

    def objective_variables(self) -> Mask:
        entering = np.zeros(self.graph.n, np.bool_)
        entering[self._objective.jacobian_pattern.indices] = True
        return entering

    @property
    def has_constant_objective(self) -> bool:
        return not self._objective.jacobian_pattern.nnz

    def is_quadratic(self) -> bool:
        is_linear = self.linear_constraints
        if np.count_nonzero(is_linear) < len(is_linear) or self._has_jumps or self.graph.functions:
            return False
        return all_finite(self._objective.hessian(np.full(self.graph.n, np.nan), np.ones(1)))

    def expressions(self) -> "CompiledFunctions":
        return self

    def structure(self, lower: Floats, upper: Floats) -> Structure:
        """A lifted sum counts as its variable there, even in its own definition."""
        graph = self.graph
        if len(self._lifted):
            op = graph.tokens.op.copy()
            argument = graph.tokens.argument.copy()
            op[self._lifted] = ops.REPLACED
            argument[self._lifted] = np.arange(graph.n - len(self._lifted), graph.n)
            graph = replace(graph, tokens=graph.tokens._replace(op=op, argument=argument))
        return Structure(graph, self.trees, lower, upper)

    def are_lifted(self, tokens: Ints) -> Mask:
        return np.isin(tokens, self._lifted)

    @cached_property
    def _has_jumps(self) -> bool:
        if not self._features & JUMP:
            return False
        op = self.graph.tokens.op
        jumps = np.flatnonzero((op >= ops.LT) & (op <= ops.SIGN))
        jumps = np.append(jumps, np.flatnonzero(op == ops.IF) + 1)
        return bool(len(jumps) and varying(self.graph, self.trees)[jumps].any())

    @cached_property
    def _implied_bounds(self) -> ImpliedBounds:
        return ImpliedBounds(self.graph, self.trees, self._lifted)

    def domain_bounds(self, lower: Floats, upper: Floats, with_logs: bool) -> tuple[Floats, Floats]:
        if not self._features & (FRACTIONAL_POWER | LOGARITHM * with_logs):
            return lower, upper
        return self._implied_bounds.within(lower, upper, with_logs)

    def supplied(self, x: Floats) -> list[Supplied]:
        return self._objective.supplied(x) + self._constraints.supplied(x)

    def faults(self, x: Floats) -> list[Fault]:
        return self._domain.faults(x)

    def overflows(self, x: Floats) -> list[Fault]:
        return self._domain.overflows(x) if np.isin(self.graph.tokens.op, EXPONENTIAL).any() else []

    def kinks(self, x: Floats) -> list[Fault]:
        return (
            self._domain.kinks(x)
            if np.isin(self.graph.tokens.op, (*KINKED, ops.SQRT, ops.POW)).any()
            else []
        )

    def equated_kinks(self, problem: Problem, x: Floats) -> list[Fault]:
        """The first few that are terms of an equality."""
        tokens = equated_kinks(self.graph, self.trees, problem)
        return self._domain.located(x, tokens) if len(tokens) else []

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return self._domain.repair(x, lower, upper)

    @property
    def _domain(self) -> Domain:
        return Domain(self.graph, self.trees, self._lifted)

    def set_parameters(self, values: Floats) -> None:
        self.graph.numbers[self.graph.parameters] = values
        for functions in (self._objective, self._constraints):
            functions.set_numbers(self.graph.parameters, values)
        if self._extension:
            self._extension.functions.set_parameters(values)
            self._extension.values.set_numbers(self.graph.parameters, values)

    def lifting_key(self) -> list[bytes]:
        """Tells the last lifting from any other."""
        return [part.tobytes() for part in self._extension.lifting] if self._extension else []

    def alike(self, graph: Graph, lifted: bool) -> "CompiledFunctions":
        """The functions of a graph with the same trees, lifted as these were."""
        if not (lifted and self._extension):
            return CompiledFunctions(graph)
        lifting = self._extension.lifting
        return _lifted_functions(lifting.apply(graph, self.trees)[0], lifting)

    @cached_property
    def _wide(self) -> Ints:
        if self.graph.n <= SMALL_MODEL:
            return self._lifted[:0]
        roots = np.append(self._objective.wide_roots(WIDE), self._constraints.wide_roots(WIDE))
        return np.unique(roots) if len(roots) else roots

    def _extend(self, lifting: Lifting) -> "_Extension":
        if not (self._extension and all(map(np.array_equal, self._extension.lifting, lifting))):
            graph, lower, upper = lifting.apply(self.graph, self.trees)
            values = CompiledRows(
                self.graph, self.trees, Rowset.of(np.concatenate(lifting)), self._lifted
            )
            self._extension = _Extension(
                lifting, _lifted_functions(graph, lifting), values, lower, upper, {}
            )
        return self._extension

    def lift(self, problem: Problem, also: Lift) -> Problem | None:
        if not (self._features & (KINK | SQUARE_ROOT) or len(self._wide)):
            return None
        lifting = plan_lifting(self.graph, self.trees, problem, self._wide, also)
        return self._lifted_problem(problem, lifting) if any(map(len, lifting)) else None

    def with_variables_for(self, problem: Problem, roots: Ints) -> Problem:
        """For the subexpressions at these tokens. Any earlier lifting stays as it is."""
        lifting = Lifting(roots[:0], roots[:0], roots[:0], roots[:0], roots)
        return CompiledFunctions(self.graph, self.trees)._lifted_problem(problem, lifting)

    def _lifted_problem(self, problem: Problem, lifting: Lifting) -> Problem:
        extension = self._extend(lifting)
        start = np.nan_to_num(extension.values.values(np.clip(problem.x0, problem.xl, problem.xu)))
        variables, constraints = np.ones(len(start)), np.ones(len(extension.lower))
        scaling = problem.scaling_factors
        known = problem.multipliers
        names = problem.names
        n, m = problem.n, problem.m
        x0 = np.append(problem.x0, start)
        if known is not None and len(known) != m + len(constraints):
            known = _with_added_multipliers(extension, x0, known[:m], problem.sense)
        return replace(
            problem,
            functions=extension.functions,
            x0=x0,
            xl=np.append(problem.xl, lifting.least_values()),
            xu=np.append(problem.xu, np.inf * variables),
            cl=np.append(problem.cl, extension.lower),
            cu=np.append(problem.cu, extension.upper),
            names=Names(
                lambda j: names.variable(j) if j < n else ADDED,
                lambda i: names.constraint(i) if i < m else f"the definition of {ADDED}",
                names.missing_data,
                lambda i, x: names.as_written(i, x[:n]) if i < m else "",
            ),
            scaling_factors=scaling
            and ScalingFactors(
                scaling[0], np.append(scaling[1], variables), np.append(scaling[2], constraints)
            ),
            multipliers=known,
            added_roots=np.append(np.zeros(n, np.bool_), lifting.least_values() == 0),
            lifted=lambda problem, also: None,
            cache=extension.cache,
        )


class _Extension(NamedTuple):
    lifting: Lifting
    functions: CompiledFunctions
    values: CompiledRows  # of the new variables, from the old
    lower: Floats  # of the new constraints
    upper: Floats
    cache: dict[Hashable, object]


def _with_added_multipliers(extension: _Extension, x: Floats, y: Floats, sense: float) -> Floats:
    """That of a norm's u - t² ≤ 0 balances the Lagrangian's derivative by t. The others are 0."""
    lifting = extension.lifting
    functions = extension.functions
    m = len(y)
    y = np.append(y, np.zeros(len(extension.lower)))
    cones = np.arange(len(lifting.cones))
    if len(cones):
        jacobian = finite_part(functions.jacobian(x))
        lagrangian_gradient = functions.jacobian_pattern.transposed_dot(jacobian, y)
        lagrangian_gradient += sense * functions.gradient(x)
        t = len(x) - sum(map(len, lifting)) + len(lifting.kinks) + cones
        y[m + 2 * len(lifting.kinks) + cones] = finite_part(lagrangian_gradient[t] / (2 * x[t]))
    return y


def _lifted_functions(graph: Graph, lifting: Lifting) -> CompiledFunctions:
    trees = measure_trees(graph)
    trees.role[lifting.sums] = INTERMEDIATE
    return CompiledFunctions(graph, trees, lifting.sums)
