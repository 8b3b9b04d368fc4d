"""An attempt: a formulation, a method, a start, scales and a budget."""

from dataclasses import dataclass
from enum import Enum, auto

from lsopt.methods import Budget, Method
from lsopt.options import Options


class Restatement(Enum):
    """From one formulation to another. recovery/restatements.py has a class for each."""

    KEPT_FEASIBLE = auto()
    WIDENED = auto()
    WITHOUT_PRESOLVE = auto()
    LIFTED_ROOTS = auto()
    RELAXED_KINKS = auto()
    WITHOUT_OBJECTIVE = auto()


Path = tuple[Restatement, ...]  # that leads to a formulation from the model as written


class Start(Enum):
    GIVEN = auto()
    WARM = auto()  # the same, with the given multipliers, or zeros
    BEST = auto()  # of the points so far
    PERTURBED = auto()
    # These two continue the run before, with its multipliers and within its budget.
    LAST = auto()
    LOWER = auto()  # the feasible point that was found to beat its solution


@dataclass(frozen=True)
class Attempt:
    """Without a method, it builds and presolves its formulation."""

    formulation: Path = ()
    method: Method | None = None
    options: Options = Options()
    purpose: str = ""  # for the log
    start: Start = Start.GIVEN
    budget: Budget = Budget()
    in_own_units: bool = False  # the user's, in place of the scales from the start

    @property
    def title(self) -> str:
        is_printed = self.options.variant == "printed"
        return self.options.method + (", as printed" if is_printed else "")
