"""The one loop that runs attempts on a smooth model, until the recovery table has no more."""

from functools import partial

from lsopt.core.ending import Reason
from lsopt.core.transformation import Transformation
from lsopt.driver.attempt import Attempt, Path, Start
from lsopt.driver.formulation import Formulation, presolved
from lsopt.driver.journal import Journal
from lsopt.driver.outcome import AttemptOutcome
from lsopt.driver.recovery.facts import Facts
from lsopt.driver.recovery.restatements import KINDS, AsWritten, Restated
from lsopt.driver.recovery.table import FINAL, Entry, Row, next_attempt
from lsopt.driver.rounded_data import on_floors, without_floors
from lsopt.driver.run import Run
from lsopt.methods.registry import keeps_feasible
from lsopt.methods.square_system import is_square
from lsopt.options import Options
from lsopt.result import Status
from lsopt.transform.chain import Chain


def run_smooth(chain: Chain, options: Options, journal: Journal) -> Run:
    """`chain` leads from the user's problem to a smooth one with the same variables."""
    smooth = chain.problem
    if is_square(smooth) and not keeps_feasible(options) and (opened := without_floors(smooth)):
        run = _loop(chain.then(Transformation(smooth, opened)), options, journal)
        return on_floors(run, smooth, options)
    return _loop(chain, options, journal)


def _loop(chain: Chain, options: Options, journal: Journal) -> Run:
    first = presolved(chain, options, journal, is_original=True)
    tree: dict[Path, Restated] = {(): AsWritten(first)}
    history: list[Entry] = []
    planned: tuple[Row | None, Attempt] | None = None, Attempt()
    while planned:
        row, attempt = planned
        path = attempt.formulation
        if path not in tree:
            tree[path] = KINDS[path[-1]](tree[path[:-1]].formulation)
        formulation = tree[path].formulation
        outcome = formulation.run(attempt, partial(_has_successor, history, planned, formulation))
        is_claim = outcome.status.success or outcome.status is Status.unbounded
        if is_claim and not tree[path].admits(outcome):
            outcome = formulation.reject(Reason.NOT_AS_WRITTEN)
        history.append(Entry(row, attempt, outcome.reason, Facts(formulation)))
        planned = next_attempt(history)
        if planned and attempt.method and planned[1].start not in (Start.LAST, Start.LOWER):
            journal.note(_news(outcome))
    return _result(tree, ())


def _has_successor(
    history: list[Entry],
    running: tuple[Row | None, Attempt],
    formulation: Formulation,
    reason: Reason,
) -> bool:
    """Whether anything would follow if the running attempt ended now, for this reason."""
    return bool(next_attempt([*history, Entry(*running, reason, Facts(formulation))]))


def _news(outcome: AttemptOutcome) -> str:
    status = outcome.status.name
    text = f"{status.replace('_', ' ').capitalize()}: {outcome.ending.words}."
    return f"{text} Trying again."


def _result(tree: dict[Path, Restated], path: Path) -> Run:
    """A formulation's own, unless it failed and one of its restatements has a better one."""
    run = tree[path].formulation.result()
    for other, restated in tree.items():
        if other and other[:-1] == path and run.ending.reason not in FINAL:
            run = restated.merged(run, _result(tree, other))
    return run
