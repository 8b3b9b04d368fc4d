"""The levels of quality at which a KKT system can be solved, and the one in force."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lsopt.linalg.factoriser import Declined
from lsopt.linalg.formulation import KktForm
from lsopt.runtime.memory import NotEnoughMemory

LONGEST_BACK_OFF = 15  # matrices


class Level(NamedTuple):
    form: Callable[[], KktForm]  # analysed at the first call; neighbouring levels may share it
    refinement: float = 1.0  # a solve aims at this multiple of its tolerance
    factorises: bool = True  # False for conjugate gradients


class Ladder:
    """The cheapest level is first, and one level is always in force.

    After the k-th climb from a level, the next 2ᵏ - 1 matrices stay where that climb has led, up
    to LONGEST_BACK_OFF. Each further matrix starts one level lower.
    """

    def __init__(self, levels: Sequence[Level]) -> None:
        self._levels = list(levels)
        self._stand_at(0)
        self._back_off = 0
        self._climbs: dict[Level, int] = {}
        self._shortages: list[NotEnoughMemory] = []

    def _stand_at(self, position: int) -> None:
        self._position, self.level = position, self._levels[position]

    @property
    def is_at_last_form(self) -> bool:
        return self.level.form is self._levels[-1].form

    def begin_matrix(self) -> None:
        if self._back_off:
            self._back_off -= 1
        elif self._position:
            self._stand_at(self._position - 1)

    def climb(self, leave_form: bool) -> bool:
        """To the next level, or to the next one with another form. False if there is none."""
        left = self.level
        for position in range(self._position + 1, len(self._levels)):
            if not (leave_form and self._levels[position].form is left.form):
                self._stand_at(position)
                self._climbs[left] = self._climbs.get(left, 0) + 1
                self._back_off = min(2 ** self._climbs[left] - 1, LONGEST_BACK_OFF)
                return True
        return False

    def drop_form(self, cause: NotEnoughMemory | Declined) -> None:
        """The form in force cannot serve. The next one takes over, or else the last.

        If no other factorisation is left, this raises the error of the one that needs least memory.
        """
        if isinstance(cause, NotEnoughMemory):
            self._shortages.append(cause)
        form = self.level.form
        others = [level for level in self._levels if level.form is not form]
        if not any(level.factorises for level in others):
            raise min(self._shortages, key=lambda error: error.needed)
        below = sum(level.form is not form for level in self._levels[: self._position])
        self._levels = others
        self._stand_at(min(below, len(others) - 1))
