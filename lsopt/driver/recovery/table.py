"""The recovery table. docs/recovery.md prints it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lsopt.core.ending import Reason
from lsopt.driver.attempt import Attempt, Restatement, Start
from lsopt.driver.recovery.facts import Facts
from lsopt.methods import FAST, UNLIMITED, Budget, Method, Takes, least_squares, square_system
from lsopt.methods.registry import INTERIOR, METHODS
from lsopt.options import Options
from lsopt.runtime.records import replace

BRIEF = FAST._replace(iterations=20)
WARM = FAST._replace(iterations=30)  # up to twelve go to steps on the active set
MOST_RETURNS = 10  # to a lower point
# Many failures are a drift along a flat valley, which the barrier of a lone bound drives.
RETRY_DAMPING = 0.1

# These end the solve.
FINAL = frozenset(
    {
        *(Reason.OPTIMAL, Reason.ACCEPTABLE, Reason.PRECISION_LIMIT, Reason.UNBOUNDED),
        *(Reason.ITERATION_LIMIT, Reason.TIME_LIMIT, Reason.INTERRUPTED, Reason.STOPPED),
    }
)
# Another run of the same method might end differently.
SETBACKS = frozenset(
    {
        *(Reason.NO_STEP, Reason.NO_PROGRESS, Reason.OVER_BUDGET, Reason.DIVERGING),
        *(Reason.BREAKDOWN, Reason.NOT_LOWEST, Reason.INFEASIBLE),
    }
)
# Another method or formulation might.
FAILURES = SETBACKS | {Reason.KINK, Reason.OVERFLOW}
OPENINGS = FAILURES | {Reason.PRESOLVED, Reason.OUT_OF_MEMORY}


class Entry(NamedTuple):
    """A finished attempt."""

    row: "Row | None"
    attempt: Attempt
    reason: Reason
    facts: Facts

    @property
    def options(self) -> Options:
        """The formulation's, which each attempt adapts."""
        return self.facts.options


class Row(NamedTuple):
    name: str  # of the attempt, for the manual
    after: frozenset[Reason]
    condition: str  # for the manual
    applies: Callable[[Facts], bool]
    plan: Callable[[Entry], Attempt]
    times: float = 1  # for each formulation
    is_retry: bool = False  # the option `retries` counts these
    is_shortcut: bool = False


def _continued(start: Start) -> Callable[[Entry], Attempt]:
    return lambda last: replace(last.attempt, start=start)


def _restated(restatement: Restatement) -> Callable[[Entry], Attempt]:
    return lambda last: Attempt((*last.attempt.formulation, restatement))


def _routed(last: Entry) -> Attempt:
    options, purpose, budget = last.facts.route
    method = METHODS[options.method]
    is_warm = Takes.MULTIPLIERS in method.takes and last.facts.knows_multipliers
    start = Start.WARM if is_warm else Start.GIVEN
    if not last.facts.may_run_interior:
        budget = UNLIMITED
    return Attempt(last.attempt.formulation, method, options, purpose, start, budget)


def _interior(last: Entry, purpose: str, start: Start = Start.GIVEN, **options: Any) -> Attempt:
    """If the way is just long, equal budgets would cut off every attempt at the same place."""
    chosen = replace(last.options, method="interior", **options)
    was_slow = last.reason is Reason.NO_PROGRESS and last.attempt.method is INTERIOR
    before = last.attempt.budget
    budget = Budget(windows=before.windows * (2 if was_slow else 1))
    return Attempt(last.attempt.formulation, INTERIOR, chosen, purpose, start, budget)


def _shortcut(method: Method, purpose: str) -> Callable[[Entry], Attempt]:
    return lambda last: replace(_interior(last, purpose), method=method, budget=FAST)


def _least_squares(start: Start, purpose: str, budget: Budget) -> Callable[[Entry], Attempt]:
    method = least_squares.METHOD
    return lambda last: replace(_interior(last, purpose, start), method=method, budget=budget)


def _warm(last: Entry) -> Attempt:
    attempt = _interior(last, "from a warm start", Start.WARM)
    return replace(attempt, budget=WARM)


def _cold(last: Entry) -> Attempt:
    is_first = last.reason is Reason.PRESOLVED
    route = last.facts.route
    return _interior(last, route.purpose if is_first else "from the start")


def _in_own_units(last: Entry) -> Attempt:
    attempt = _cold(last) if last.facts.may_run_interior else _routed(last)
    purpose = "in the model's own units"
    return replace(attempt, purpose=purpose, start=Start.GIVEN, in_own_units=True)


def _with_other_mu(start: Start, purpose: str) -> Callable[[Entry], Attempt]:
    def plan(last: Entry) -> Attempt:
        strategy = "monotone" if last.options.mu_strategy == "adaptive" else "adaptive"
        return _retry(last, f"{purpose}, with {strategy} mu", start, mu_strategy=strategy)

    return plan


def _with_other_constraints(last: Entry) -> Attempt:
    elastic = not last.options.elastic
    purpose = f"with {'elastic' if elastic else 'exact'} constraints"
    return _retry(last, purpose, Start.GIVEN, elastic=elastic)


def _retry(last: Entry, purpose: str, start: Start, **options: Any) -> Attempt:
    damping = max(last.options.bound_damping, RETRY_DAMPING)
    return _interior(last, purpose, start, bound_damping=damping, **options)


TABLE = (
    Row(
        "The same run goes on in new scales",
        frozenset({Reason.NEW_SCALES}),
        "",
        lambda facts: True,
        _continued(Start.LAST),
        times=math.inf,
    ),
    Row(
        "The same run goes on from the lower point",
        frozenset({Reason.NOT_LOWEST}),
        "",
        lambda facts: True,
        _continued(Start.LOWER),
        times=MOST_RETURNS,
    ),
    Row(
        "A feasible method",
        frozenset({Reason.UNDEFINED_STEPS, Reason.UNDEFINED_SOLUTION}),
        "The method is `auto`",
        lambda facts: facts.may_turn_feasible,
        _restated(Restatement.KEPT_FEASIBLE),
    ),
    Row(
        "The interior-point method again",
        frozenset({Reason.UNDEFINED_STEPS}),
        "The feasible method has failed",
        lambda facts: facts.may_turn_feasible,
        _cold,
    ),
    Row(
        "The named method, or the choice of `auto`",
        frozenset({Reason.PRESOLVED}),
        "The method chosen is not `interior`",
        lambda facts: not facts.begins_with_interior,
        _routed,
    ),
    Row(
        "Newton's method on the constraints",
        OPENINGS,
        "The system is square, or has no objective",
        lambda facts: facts.is_square,
        _shortcut(square_system.NEWTON, "with Newton's steps on the equations"),
        is_shortcut=True,
    ),
    Row(
        "Newton's method, block by block",
        OPENINGS,
        "There are as many equalities as variables",
        lambda facts: facts.is_square and facts.has_as_many_equalities,
        _shortcut(square_system.BY_BLOCKS, "block by block"),
        is_shortcut=True,
    ),
    Row(
        "A warm start",
        OPENINGS,
        "Multipliers are known",
        lambda facts: facts.may_start_warm,
        _warm,
        is_shortcut=True,
    ),
    Row(
        "Levenberg and Marquardt's method",
        OPENINGS,
        "The model is a least-squares problem",
        lambda facts: facts.is_least_squares,
        _least_squares(Start.GIVEN, "with Gauss-Newton steps for least squares", BRIEF),
        is_shortcut=True,
    ),
    Row(
        "A brief run of the interior-point method",
        frozenset({Reason.OVER_BUDGET}),
        "Levenberg and Marquardt's method has yielded",
        lambda facts: facts.least_squares_has_yielded,
        lambda last: replace(_interior(last, "briefly, from the start"), budget=BRIEF),
        is_shortcut=True,
    ),
    Row(
        "Levenberg and Marquardt's method from the best point",
        FAILURES,
        "That brief run has failed",
        lambda facts: facts.least_squares_has_yielded,
        _least_squares(Start.BEST, "from the best point, with Gauss-Newton steps", FAST),
        is_shortcut=True,
    ),
    Row(
        "The interior-point method, while it converges fast",
        OPENINGS,
        "An `abs`, `max` or `min` is a term of an equality, and the system is not square",
        lambda facts: facts.has_equated_kink and not facts.is_square,
        _shortcut(INTERIOR, "with a kink in an equality"),
        is_shortcut=True,
    ),
    Row(
        "Inequalities for the kinks in equalities",
        FAILURES,
        "The same",
        lambda facts: facts.has_equated_kink and not facts.is_square,
        _restated(Restatement.RELAXED_KINKS),
    ),
    Row(
        "The interior-point method",
        OPENINGS,
        "The method is `interior` or `auto`",
        lambda facts: facts.may_run_interior,
        _cold,
    ),
    Row(
        "Variables for the square roots",
        FAILURES,
        "A square root is at zero",
        lambda facts: facts.has_root_at_zero,
        _restated(Restatement.LIFTED_ROOTS),
    ),
    Row(
        "Inequalities for the kinks in equalities",
        FAILURES,
        "An `abs`, `max` or `min` is a term of an equality in a square system",
        lambda facts: facts.has_equated_kink and facts.is_square,
        _restated(Restatement.RELAXED_KINKS),
    ),
    Row(
        "The same method in those units",
        SETBACKS,
        "The scales are far from the model's own units",
        lambda facts: facts.differs_from_units,
        _in_own_units,
    ),
    Row(
        "From the best point, with the other `mu_strategy`",
        SETBACKS,
        "The best point is feasible",
        lambda facts: facts.may_run_interior and facts.has_feasible_point,
        _with_other_mu(Start.BEST, "from the best point"),
        is_retry=True,
    ),
    Row(
        "With elastic constraints, or exact ones if `elastic=yes`",
        SETBACKS,
        "There are constraints",
        lambda facts: facts.may_run_interior and facts.has_constraints,
        _with_other_constraints,
        is_retry=True,
    ),
    Row(
        "From the best point, with the other `mu_strategy`",
        SETBACKS,
        "No point is feasible",
        lambda facts: facts.may_run_interior and not facts.has_feasible_point,
        _with_other_mu(Start.BEST, "from the best point"),
        is_retry=True,
    ),
    Row(
        "From a start perturbed by 1%, with the other `mu_strategy`",
        SETBACKS,
        "",
        lambda facts: facts.may_run_interior,
        _with_other_mu(Start.PERTURBED, "from a perturbed start"),
        is_retry=True,
    ),
    Row(
        "The constraints without the objective",
        SETBACKS,
        "The constraints are linear, and no point is feasible",
        lambda facts: facts.may_hide_linear_conflict,
        _restated(Restatement.WITHOUT_OBJECTIVE),
    ),
    Row(
        "The constraints without the objective",
        frozenset({Reason.UNBOUNDED_IF_FEASIBLE}),
        "",
        lambda facts: True,
        _restated(Restatement.WITHOUT_OBJECTIVE),
    ),
    Row(
        "A feasible method",
        FAILURES | {Reason.UNDEFINED_START},
        "The method is `auto`, and the model was undefined beyond an inequality",
        lambda facts: facts.may_turn_feasible and facts.was_undefined_beyond,
        _restated(Restatement.KEPT_FEASIBLE),
    ),
    Row(
        "The conflicting bounds, widened until they hold",
        FAILURES | {Reason.GLOBALLY_INFEASIBLE},
        "A conflict may be only rounding in the data",
        lambda facts: facts.may_be_rounded_data,
        _restated(Restatement.WIDENED),
    ),
    Row(
        "Without presolve",
        frozenset({Reason.UNDEFINED_START}),
        "Presolve has fixed a variable",
        lambda facts: facts.presolve_has_fixed,
        _restated(Restatement.WITHOUT_PRESOLVE),
    ),
)


def next_attempt(history: Sequence[Entry]) -> tuple[Row, Attempt] | None:
    """The first row that is not spent and applies to the last ending.

    If there is none, the same holds for the last ending of the formulation before, and so on.
    """
    if history[-1].reason in FINAL:
        return None
    latest = {entry.attempt.formulation: entry for entry in history}
    for last in reversed(latest.values()):
        for row in TABLE:
            if last.reason in row.after and not _is_spent(row, last, history):
                if row.applies(last.facts) and _is_new(attempt := row.plan(last), history):
                    return row, attempt
    return None


def _is_spent(row: Row, last: Entry, history: Sequence[Entry]) -> bool:
    formulation = last.attempt.formulation
    used = [entry.row for entry in history if entry.attempt.formulation == formulation]
    if row.is_retry and sum(other.is_retry for other in used if other) >= last.options.retries:
        return True
    return used.count(row) >= row.times


def _is_new(attempt: Attempt, history: Sequence[Entry]) -> bool:
    """No formulation is built twice."""
    return bool(attempt.method) or all(entry.attempt != attempt for entry in history)
