"""Why a run of a method has ended. The reason alone decides what follows."""

from enum import Enum
from typing import NamedTuple

from lsopt.core.iterate import Iterate
from lsopt.result import Status


class Reason(Enum):
    """Each has the status that it gives if nothing else succeeds, and words for the log."""

    OPTIMAL = Status.optimal, "the termination test is passed"
    ACCEPTABLE = Status.acceptable, "progress stopped at an acceptable point"
    PRECISION_LIMIT = Status.precision_limit, "rounding explains the residuals"
    UNBOUNDED = Status.unbounded, "the objective falls without limit"
    ITERATION_LIMIT = Status.iteration_limit, "the iteration limit is reached"
    TIME_LIMIT = Status.time_limit, "the time limit is reached"
    INTERRUPTED = Status.interrupted, "the user interrupted"
    STOPPED = Status.stopped, "the callback asked to stop"

    PRESOLVED = Status.stalled, "presolve has finished"
    NEW_SCALES = Status.stalled, "the scales have drifted"
    NOT_LOWEST = Status.stalled, "every solution found is worse than another feasible point"
    OVER_BUDGET = Status.stalled, "its budget of iterations is spent"
    NO_STEP = Status.stalled, "no step was found"
    NO_PROGRESS = Status.stalled, "the progress is too slow"
    DIVERGING = Status.stalled, "the iterates diverge"
    BEST_FOUND = Status.best_found, "the search has ended without a proof"
    NODE_LIMIT = Status.node_limit, "the node limit is reached"
    BREAKDOWN = Status.stalled, "the arithmetic broke down"
    KINK = Status.stalled, "the iterates keep crossing a kink"
    OVERFLOW = Status.stalled, "the steps lead to an overflow"
    NOISE = Status.stalled, "the objective has noise"
    UNDEFINED_STEPS = Status.stalled, "the model is undefined beyond an inequality"
    UNDEFINED_SOLUTION = Status.stalled, "the objective is undefined at the solution found"
    NOT_AS_WRITTEN = Status.stalled, "that answer does not hold for the model as written"
    WRONG_DERIVATIVE = Status.stalled, "a derivative is wrong"
    UNDEFINED_START = Status.evaluation_error, "the model is undefined at the start"
    OUT_OF_MEMORY = Status.memory_limit, "the memory does not suffice"
    # From a method this is a suspicion, which the driver must prove from the multipliers.
    INFEASIBLE = Status.infeasible, "at a local minimum of the violation"
    GLOBALLY_INFEASIBLE = Status.infeasible, "convex constraints conflict"
    UNBOUNDED_IF_FEASIBLE = (
        Status.unbounded,
        "the objective falls without limit, far from any feasible point",
    )

    def __init__(self, status: Status, words: str) -> None:
        self.status = status
        self.words = words

    __hash__ = object.__hash__  # an enum's own is slow, and the recovery table needs many


class Ending(NamedTuple):
    reason: Reason
    detail: str = ""  # closer words than the reason's, for the user alone
    point: Iterate | None = None  # the evidence, if there is any

    @property
    def status(self) -> Status:
        return self.reason.status

    @property
    def words(self) -> str:
        return self.detail or self.reason.words


class Abort(Exception):
    """Carries an ending from deep inside a method to its entry, which returns it."""

    def __init__(self, reason: Reason, detail: str = "", point: Iterate | None = None) -> None:
        super().__init__(detail or reason.words)
        self.ending = Ending(reason, detail, point)
