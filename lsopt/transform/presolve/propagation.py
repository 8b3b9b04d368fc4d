"""The bounds that follow from a model's linear constraints, and from those that become linear.

A round evaluates the whole model and runs the work list, which follows every chain of linear
constraints to its end. To follow one through nonlinear constraints, the work list also folds their
expressions as it goes. That costs several evaluations, so it waits for a sign of such a chain.
Further rounds are for what folding cannot do, such as calling an external function.
"""

import math

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, clipped, magnitude
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.folding import VISITS, Folding, folding_of, no_folding
from lsopt.autodiff.linear_form import LinearForms, linear_forms, no_linear_forms
from lsopt.core.problem import Problem
from lsopt.jit import kernel
from lsopt.runtime import ranks
from lsopt.runtime.records import replace
from lsopt.transform.presolve import work_list
from lsopt.transform.presolve.linear_part import LinearPart, LinearRows
from lsopt.transform.presolve.work_list import (
    Constraints,
    Incidence,
    Lists,
    State,
    Steps,
    Variables,
)

MAX_ROUNDS = 10
PLAIN_ROUNDS = 2  # if so many fix variables, a chain leads through nonlinear constraints


class Contradiction(Exception):
    """The model looks infeasible. The methods explain that better than presolve can."""


class Underflow(Exception):
    """A chain underflows and grows back. Cut anywhere, its rest would look like zeros."""


def uncrossed(lower: Floats, upper: Floats, old_upper: Floats) -> tuple[Floats, Floats]:
    """Bounds that have been tightened, and may cross by rounding only."""
    crosses = lower - upper > UNRESOLVED * np.abs(upper)
    if ranks.any(crosses.any() or np.isinf(lower[lower >= upper]).any()):
        raise Contradiction
    lower = np.minimum(lower, old_upper)
    return lower, np.maximum(lower, upper)


class Propagation:
    """No step is taken whose rounding error may exceed `tolerance` times its scale."""

    def __init__(self, source: Problem, lower: Floats, upper: Floats, tolerance: float) -> None:
        self._source, self._space = source, source.x_space
        self._tolerance = tolerance
        self.lower = lower.copy()
        self.upper = upper.copy()
        self.cl = source.cl.copy()
        self.cu = source.cu.copy()
        self._error = np.zeros(source.n)
        self._scale = np.zeros(source.n)
        self.steps = Steps(
            order=np.empty(source.m, np.int32),
            side=np.empty(source.m),
            variable=np.empty(source.m, np.int32),
            low=np.empty(source.m),
            high=np.empty(source.m),
            coefficient=np.zeros(source.functions.jacobian_pattern.nnz),
        )
        self.stages = [0]  # the number of steps at each exchange between the ranks
        self.work = 0  # the entries of the Jacobian and edges of the graph that were visited
        self._has_refused = False

    def has_accumulated_errors(self) -> bool:
        return self._space.any(self._has_accumulated())

    def _has_accumulated(self) -> Mask:
        return self._error > UNRESOLVED * self._scale + work_list.NEGLIGIBLE

    def is_accurate(self) -> bool:
        """Whether no step was refused, and no error that has added up can mislead a method.

        A value that is small beside its scale could make a remaining constraint look infeasible.
        """
        nearest_bound = np.minimum(np.abs(self.lower), np.abs(self.upper))
        is_vague = self._has_accumulated() & (self._error > self._tolerance * nearest_bound)
        is_vague &= self._source.variables_in(np.isfinite(self.cl) | np.isfinite(self.cu))
        return not ranks.any(self._has_refused or is_vague.any())

    def run(self) -> LinearPart:
        """Returns what is linear in the variables that are left."""
        linear = self._evaluate()
        folds = False
        for count in range(MAX_ROUNDS):
            may_fold = count >= PLAIN_ROUNDS or linear.has_zero_factor()
            folds = may_fold and not folds
            if not (folds or ranks.any(linear.count)):
                break
            self._follow(linear, with_folding=folds)
            if self._space.all((self.lower < self.upper) == linear.rows.is_free):
                break
            linear = self._evaluate()
        return linear

    def _evaluate(self) -> LinearPart:
        """Also drops the constraints that have become constant."""
        current = replace(self._source, xl=self.lower, xu=self.upper, cl=self.cl, cu=self.cu)
        linear = LinearPart(current)
        if ranks.any(_drop_constant(linear.rows, self.cl, self.cu)):
            raise Contradiction
        return linear

    def _follow(self, linear: LinearPart, with_folding: bool) -> None:
        state = self._state(linear.rows)
        folding, forms = self._folding() if with_folding else (no_folding(), no_linear_forms())
        counter = state.lists.counter
        while True:
            old_upper = self.upper[: state.x.shared].copy()
            work_list.work_off(state, folding, forms)
            if ranks.any(counter[work_list.UNDERFLOWS]):
                raise Underflow
            if ranks.any(counter[work_list.CONTRADICTIONS]):
                raise Contradiction
            if not ranks.any(counter[work_list.STEPS] > self.stages[-1]):
                break
            self.stages.append(int(counter[work_list.STEPS]))
            if not state.x.shared:
                break
            self._exchange(old_upper)
        self._has_refused |= bool(counter[work_list.REFUSALS])
        self.work += int(counter[work_list.WORK] + folding.counter[VISITS])

    def _exchange(self, old_upper: Floats) -> None:
        shared = len(old_upper)
        self._space.assemble(self._error, np.maximum)
        self._space.assemble(self._scale, np.maximum)
        lower = self._space.assemble(self.lower[:shared], np.maximum)
        upper = self._space.assemble(self.upper[:shared], np.minimum)
        self.lower[:shared], self.upper[:shared] = uncrossed(lower, upper, old_upper)

    def _folding(self) -> tuple[Folding, LinearForms]:
        compiled = self._source.functions.expressions()
        if not isinstance(compiled, CompiledFunctions):
            return no_folding(), no_linear_forms()
        folding = folding_of(compiled, self.lower, self.upper, self._error)
        return folding, linear_forms(compiled.graph)

    def _state(self, linear: LinearRows) -> State:
        """With every linear constraint in the queue."""
        n, m, pattern = self._source.n, self._source.m, self._source.functions.jacobian_pattern
        transposed, entries = pattern.transposed
        variables = Variables(
            shared=self._source.shared,
            lower=self.lower,
            upper=self.upper,
            announced_lower=self.lower.copy(),
            announced_upper=self.upper.copy(),
            error=self._error,
            scale=self._scale,
            announcements=np.zeros(n, np.int32),
            is_tightened=np.zeros(n, np.int32),
        )
        constraints = Constraints(
            lower=self.cl,
            upper=self.cu,
            state=np.zeros(m, np.int32),
            coefficient=linear.coefficient.copy(),
            coefficient_error=np.zeros(pattern.nnz),
            constant=linear.constant.copy(),
            constant_error=np.zeros(m),
            terms=linear.terms.copy(),
            length=np.empty(m, np.int32),
            slack=np.empty(2 * m),
            unbounded=np.empty(2 * m, np.int32),
        )
        lists = Lists(
            counter=np.zeros(work_list.COUNTERS, np.int64),
            queue=np.empty(m, np.int32),
            fixed=np.empty(n, np.int32),
            tightened=np.empty(n, np.int32),
        )
        _enqueue_all(linear, self._error, constraints, lists)
        lists.counter[work_list.STEPS] = self.stages[-1]
        incidence = Incidence(pattern.for_kernels, transposed.for_kernels, entries)
        return State(self._tolerance, incidence, variables, constraints, self.steps, lists)


@kernel
def _drop_constant(t: LinearRows, cl: Floats, cu: Floats) -> int:
    """Frees the constraints that no variable enters. Returns how many of them are violated."""
    violated = 0
    for i in range(t.pattern.height):
        if t.is_linear[i] and t.length[i] == 0:
            violation = abs(t.constant[i] - clipped(t.constant[i], cl[i], cu[i]))
            violated += violation > UNRESOLVED * t.terms[i] + work_list.TINY
            cl[i], cu[i] = -math.inf, math.inf
    return violated


@kernel
def _enqueue_all(t: LinearRows, error: Floats, c: Constraints, lists: Lists) -> None:
    """A constant inherits the errors of the fixed variables."""
    for i in range(t.pattern.height):
        for k in range(t.pattern.start[i], t.pattern.start[i + 1]):
            if not t.is_free[t.pattern.column[k]]:
                c.constant_error[i] += magnitude(t.jacobian[k]) * error[t.pattern.column[k]]
        if t.is_linear[i]:
            work_list.enqueue(c, lists, i)
