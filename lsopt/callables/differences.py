"""First derivatives by finite differences, from points within the bounds."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Ints
from lsopt.core.sparsity import Pattern
from lsopt.errors import ModelError, OptionError
from lsopt.external.domain import Domain, limits
from lsopt.linalg.colouring import column_colours

# The relative step of each of SciPy's schemes, and the relative error to expect from it.
STEP = {"2-point": 1.5e-8, "3-point": 6e-6, "cs": 1e-30}
NOISE = {"2-point": 1e-6, "3-point": 1e-7, "cs": 0.0}


class Steps(NamedTuple):
    """The user's own, by variable."""

    lengths: Floats
    is_relative: bool

    @staticmethod
    def of(absolute: Any, relative: Any, n: int) -> "Steps | None":
        """From SciPy's `eps` and `finite_diff_rel_step`."""
        name, given = ("eps", absolute) if relative is None else ("finite_diff_rel_step", relative)
        if given is None:
            return None
        lengths = np.abs(limits(given, n, name))
        if not ((lengths > 0) & (lengths < np.inf)).all():
            raise OptionError(f"{name} must be positive and finite, not {given!r:.80}")
        return Steps(lengths, relative is not None)

    def at(self, scale: Floats) -> Floats:
        return self.lengths * scale if self.is_relative else self.lengths


def scheme_of(given: Any, name: str) -> str:
    if given is None or given is False:
        return "3-point"
    if not isinstance(given, str) or given not in STEP:
        raise ModelError(f"{name} must be callable or one of {', '.join(STEP)}, not {given!r:.80}")
    return given


class Differences:
    """The entries of a Jacobian. Columns that share no row are differenced together."""

    def __init__(
        self, pattern: Pattern, scheme: str, domain: Domain, steps: Steps | None = None
    ) -> None:
        self._pattern, self._scheme, self._steps = pattern, scheme, steps
        _, self._lower, self._upper, self._sizes = domain
        colour = column_colours(pattern)
        self._groups = list(zip(*_members(colour, colour[pattern.indices]), strict=True))

    def __call__(self, function: Callable[[Any], Any], x: Floats, value: Floats) -> Floats:
        result, pattern = np.zeros(self._pattern.nnz), self._pattern
        offsets, weights = self._stencil(x)
        for columns, entries in self._groups:
            rows = pattern.rows[entries]
            for offset, weight in zip(offsets, weights, strict=True):
                if offset[columns].any():
                    moved = x.astype(offset.dtype)
                    moved[columns] += offset[columns]
                    change = function(moved)[rows] - value[rows]
                    result[entries] += (weight[pattern.indices[entries]] * change).real
        return result

    def _stencil(self, x: Floats) -> tuple[list[Any], list[Any]]:
        """The derivative is the sum of weight × (f(x + offset) - f(x))."""
        scale = np.maximum(self._sizes, np.abs(x))
        step = self._steps.at(scale) if self._steps else STEP[self._scheme] * scale
        if self._scheme == "cs":
            return [1j * step], [-1j / step]
        above, below = self._upper - x, x - self._lower
        inward = np.where(above >= np.minimum(below, 2 * step), 1, -1)
        one_sided = inward * np.minimum(step, 0.49 * np.maximum(above, below))
        central = (np.minimum(above, below) > step) & (self._scheme == "3-point")
        a = x + np.where(central, step, one_sided) - x  # exactly the step that x can take
        b = x + np.where(central, -a, 2 * a) - x
        with np.errstate(all="ignore"):
            weights = [1 / a] if self._scheme == "2-point" else [b / a / (b - a), a / b / (a - b)]
        return [a, b][: len(weights)], [np.where(np.isfinite(w), w, 0.0) for w in weights]


def _members(*colourings: Ints) -> Iterator[list[Indices]]:
    """For each colouring, the items of each colour."""
    boundaries = np.arange(1, colourings[0].max() + 1)
    for colour in colourings:
        order = np.argsort(colour, kind="stable")
        yield np.split(order, np.searchsorted(colour[order], boundaries))
