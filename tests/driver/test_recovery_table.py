"""`next_attempt` is pure, so it is tested without a model."""

import math
import random
from dataclasses import replace

import pytest

from lsopt.core.ending import Reason
from lsopt.driver.attempt import Attempt, Restatement, Start
from lsopt.driver.recovery.table import BRIEF, FINAL, TABLE, Entry, next_attempt
from lsopt.methods import FAST, Budget, Route, least_squares, square_system
from lsopt.methods.registry import INTERIOR, METHODS
from lsopt.options import Options


class Given:
    """The facts that are named hold, and no others."""

    def __init__(self, *true, method="interior", **options):
        self._true = {"may_run_interior", *true}
        self.options = Options(**options)
        self.route = Route(replace(self.options, method=method), "chosen")
        self.begins_with_interior = method == "interior"

    def __getattr__(self, name):
        return name in self._true


def attempts(facts, *reasons):
    """What is planned after presolve, and after each of these endings."""
    history, planned = [], [(None, Attempt())]
    for reason in (Reason.PRESOLVED, *reasons):
        history.append(Entry(*planned[-1], reason, facts))
        planned.append(next_attempt(history))
    return planned[1:]


def restated(restatement):
    return {"formulation": (restatement,), "method": None}


STALL = Reason.NO_STEP
YIELDED = Given("is_least_squares", "least_squares_has_yielded")
# For each row, in order: the facts, the endings so far, and what the next attempt has.
CASES = [
    (Given(), [Reason.NEW_SCALES] * 50, {"start": Start.LAST}),
    (Given(), [Reason.NOT_LOWEST], {"start": Start.LOWER}),
    (Given("may_turn_feasible"), [Reason.UNDEFINED_STEPS], restated(Restatement.KEPT_FEASIBLE)),
    (
        Given("may_turn_feasible"),
        [Reason.UNDEFINED_STEPS, Reason.UNDEFINED_START],
        {"formulation": (), "method": INTERIOR},
    ),
    (Given(method="cg_path"), [], {"method": METHODS["cg_path"]}),
    (Given("is_square"), [], {"method": square_system.NEWTON}),
    (Given("is_square", "has_as_many_equalities"), [STALL], {"method": square_system.BY_BLOCKS}),
    (Given("may_start_warm"), [], {"start": Start.WARM}),
    (Given("may_start_warm", "is_least_squares"), [STALL], {"method": least_squares.METHOD}),
    (YIELDED, [Reason.OVER_BUDGET], {"method": INTERIOR, "budget": BRIEF}),
    (YIELDED, [Reason.OVER_BUDGET, STALL], {"method": least_squares.METHOD, "start": Start.BEST}),
    (Given("has_equated_kink"), [], {"method": INTERIOR, "budget": FAST}),
    (Given("has_equated_kink"), [Reason.OVER_BUDGET], restated(Restatement.RELAXED_KINKS)),
    (Given(method="minimax"), [Reason.OUT_OF_MEMORY], {"method": INTERIOR, "start": Start.GIVEN}),
    (Given("has_root_at_zero"), [Reason.KINK], restated(Restatement.LIFTED_ROOTS)),
    (Given("has_equated_kink", "is_square"), [STALL] * 2, restated(Restatement.RELAXED_KINKS)),
    (Given("differs_from_units"), [STALL], {"in_own_units": True}),
    (Given("has_feasible_point"), [STALL], {"start": Start.BEST}),
    (Given("has_constraints"), [Reason.INFEASIBLE], {"purpose": "with elastic constraints"}),
    (Given(), [STALL], {"start": Start.BEST}),
    (Given(), [STALL, STALL], {"start": Start.PERTURBED}),
    (Given("may_hide_linear_conflict"), [STALL] * 3, restated(Restatement.WITHOUT_OBJECTIVE)),
    (Given(), [Reason.UNBOUNDED_IF_FEASIBLE], restated(Restatement.WITHOUT_OBJECTIVE)),
    (
        Given("may_turn_feasible", "was_undefined_beyond"),
        [Reason.UNDEFINED_START],
        restated(Restatement.KEPT_FEASIBLE),
    ),
    (Given("may_be_rounded_data"), [Reason.GLOBALLY_INFEASIBLE], restated(Restatement.WIDENED)),
    (Given("presolve_has_fixed"), [Reason.UNDEFINED_START], restated(Restatement.WITHOUT_PRESOLVE)),
]


@pytest.mark.parametrize(("row", "case"), zip(TABLE, CASES, strict=True))
def test_each_row_is_reached(row, case):
    facts, reasons, wanted = case
    taken, attempt = attempts(facts, *reasons)[-1]
    assert taken is row
    assert {name: getattr(attempt, name) for name in wanted} == wanted


@pytest.mark.parametrize(
    "reason", [*sorted(FINAL, key=str), Reason.GLOBALLY_INFEASIBLE, Reason.NOISE, Reason.KINK]
)
def test_what_no_retry_could_change_is_not_retried(reason):
    assert attempts(Given("has_constraints", "differs_from_units"), reason)[-1] is None


@pytest.mark.parametrize("retries", range(4))
def test_the_option_counts_the_retries(retries):
    planned = attempts(Given("has_constraints", retries=retries), *[STALL] * (retries + 1))
    assert planned[-1] is None
    assert [row.is_retry for row, _ in planned[:-1]] == [False] + [True] * retries


def test_a_failed_restatement_leads_back_to_its_parent():
    reasons = STALL, Reason.PRESOLVED, Reason.NOT_AS_WRITTEN
    _, attempt = attempts(Given("has_equated_kink"), *reasons)[-1]
    assert (attempt.formulation, attempt.budget) == ((), Budget())


def test_every_shortcut_has_a_budget():
    facts = Given("is_square", "has_as_many_equalities", "may_start_warm", "is_least_squares")
    budgets = [attempt.budget for _, attempt in attempts(facts, *[STALL] * 4)]
    assert all(budget.halving < math.inf for budget in budgets[:4]) and budgets[4] == Budget()


@pytest.mark.parametrize("seed", range(30))
def test_any_run_of_failures_ends_and_the_same_history_gives_the_same_attempt(seed):
    rng = random.Random(seed)
    names = {name for facts, _, _ in CASES for name in facts._true}
    failures = [r for r in Reason if r not in (*FINAL, Reason.NEW_SCALES, Reason.PRESOLVED)]
    history, planned = [], (None, Attempt())
    while planned:
        attempt = planned[1]
        # Only the model as written is restated.
        true = [name for name in sorted(names) if rng.random() < 0.7 and not attempt.formulation]
        reason = rng.choice(failures) if attempt.method else Reason.PRESOLVED
        history.append(Entry(*planned, reason, Given(*true)))
        planned = next_attempt(history)
        assert planned == next_attempt(list(history)) and len(history) < 100


def test_each_slow_attempt_doubles_the_next_ones_patience():
    reasons = Reason.NO_PROGRESS, Reason.NO_PROGRESS, STALL
    planned = attempts(Given("has_constraints"), *reasons)
    assert [attempt.budget.windows for _, attempt in planned] == [1, 2, 4, 4]
