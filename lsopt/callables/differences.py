"""First derivatives by finite differences, from points within the bounds."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Indices, Ints, Mask
from lsopt.core.scales import ORDINARY
from lsopt.core.sparsity import Pattern
from lsopt.errors import ModelError, OptionError
from lsopt.external.domain import BoundedDomain, limits
from lsopt.linalg.colouring import column_colours

# The relative step of each of SciPy's schemes, and the relative error to expect from it.
STEP = {"2-point": 1.5e-8, "3-point": 6e-6, "cs": 1e-30}
NOISE = {"2-point": 1e-6, "3-point": 1e-7, "cs": 0.0}
LADDER_RATIO = 100.0  # of successive steps, for a variable far from zero
STRAIGHT = 1.1  # the most by which a secant may be steeper than the tangent


class DifferenceSteps(NamedTuple):
    """The user's own, by variable."""

    lengths: Floats
    is_relative: bool

    @staticmethod
    def of(absolute: Any, relative: Any, n: int) -> "DifferenceSteps | None":
        """From SciPy's `eps` and `finite_diff_rel_step`."""
        name, given = ("eps", absolute) if relative is None else ("finite_diff_rel_step", relative)
        if given is None:
            return None
        lengths = np.abs(limits(given, n, name))
        if not ((lengths > 0) & (lengths < np.inf)).all():
            raise OptionError(f"{name} must be positive and finite, not {given!r:.80}")
        return DifferenceSteps(lengths, relative is not None)

    def at(self, scale: Floats) -> Floats:
        return self.lengths * scale if self.is_relative else self.lengths


def scheme_of(given: Any, name: str) -> str:
    if given is None or given is False:
        return "3-point"
    if not isinstance(given, str) or given not in STEP:
        raise ModelError(f"{name} must be callable or one of {', '.join(STEP)}, not {given!r:.80}")
    return given


class _Stencil(NamedTuple):
    """By variable. The derivative is the sum of weight × (f(x + offset) - f(x))."""

    offsets: list[Any]
    weights: list[Any]


class _Parabolas(NamedTuple):
    """By entry, through the three points of a stencil. One that was not evaluated is zero."""

    derivative: Floats
    curvature: Floats
    step: Floats

    def steepest(self) -> Floats:
        """The larger slope of the two secants."""
        return np.abs(self.derivative) + np.abs(self.curvature) * self.step / 2

    def miss(self, shorter: "_Parabolas") -> Floats:
        """By how much they misjudge the secants over the shorter step."""
        of_curvature = np.abs(self.curvature - shorter.curvature) * shorter.step / 2
        return np.asarray(np.abs(self.derivative - shorter.derivative) + of_curvature)


class Differences:
    """The entries of a Jacobian. Columns that share no row are differenced together.

    A variable of 5e6 may change the function over a distance of 1e6, or of 1, as a coordinate on a
    map does. So beyond ORDINARY there is a ladder of steps, from the variable's scale down to its
    unit, and each entry takes the rung that agrees best with the one below. The choice is made at
    every point, since a long step can pass over a feature that is near. A variable that is smaller
    than its step gets a ladder too, down to its value.
    """

    def __init__(
        self,
        pattern: Pattern,
        scheme: str,
        domain: BoundedDomain,
        steps: DifferenceSteps | None = None,
    ) -> None:
        self._pattern, self._scheme, self._steps = pattern, scheme, steps
        _, self._lower, self._upper, self._scales = domain
        colour = column_colours(pattern)
        self._groups = list(zip(*_members(colour, colour[pattern.indices]), strict=True))

    def __call__(self, function: Callable[[Any], Any], x: Floats, value: Floats) -> Floats:
        sample = partial(self._changes, function, x, value)
        scale = np.maximum(self._scales, np.abs(x))
        step = self._steps.at(scale) if self._steps else STEP[self._scheme] * scale
        is_far = (scale > ORDINARY) & (self._steps is None and self._scheme != "cs")
        of_far = is_far[self._pattern.indices]
        stencil = self._stencil(x, step, self._scheme)
        changes = sample(stencil, ~of_far)
        result = self._derivatives(stencil, changes)
        spans = np.where(is_far, scale, 1.0)  # of the ladder
        if self._steps is None and self._scheme != "cs":
            is_lost = self._is_lost(changes, value) & ~is_far & (self._lower < self._upper)
            result = self._with_longer_steps(sample, x, value, step, is_lost, result)
            is_tiny = (x != 0) & (np.abs(x) < step) & ~is_lost
            spans = np.where(is_tiny, scale / np.maximum(np.abs(x), EPSILON**2 * scale), spans)
        of_far = (spans > 1)[self._pattern.indices]
        if not of_far.any():
            return result

        def on_rung(rung: int, wanted: Mask) -> _Parabolas:
            stencil = self._stencil(x, _ladder_steps(x, scale, rung), "3-point")
            return self._parabolas(stencil, sample(stencil, wanted))

        lowest = np.ceil(np.log(spans) / np.log(LADDER_RATIO))[self._pattern.indices]
        rounding = EPSILON * np.abs(value)[self._pattern.rows]
        derivatives = _best_derivatives(on_rung, lowest, rounding)
        return np.where(of_far, derivatives, result)

    def _is_lost(self, changes: list[Floats], value: Floats) -> Mask:
        """By variable: whether its step has changed no value by much more than rounding."""
        pattern = self._pattern
        is_seen = ~(np.max(np.abs(changes), axis=0) <= UNRESOLVED * np.abs(value)[pattern.rows])
        return np.bincount(pattern.indices, is_seen, pattern.shape[1]) == 0

    def _with_longer_steps(
        self,
        sample: Callable[[_Stencil, Mask], list[Floats]],
        x: Floats,
        value: Floats,
        step: Floats,
        is_lost: Mask,
        derivatives: Floats,
    ) -> Floats:
        """A variable near 0 or 1 may be added to data of 1e9, which swallow its step.

        The first longer step counts that shows, and over which the function is straight. The
        longest is a few times the variable's scale or its unit.
        """
        columns = self._pattern.indices
        longest = np.maximum(1.0, step / STEP[self._scheme])
        while (is_lost := is_lost & (step < longest))[columns].any():
            step = step * LADDER_RATIO
            stencil = self._stencil(x, step, "3-point")
            changes = sample(stencil, is_lost[columns])
            longer = self._parabolas(stencil, changes)
            is_straight = longer.steepest() < STRAIGHT * np.abs(longer.derivative)
            is_found = (is_lost & ~self._is_lost(changes, value))[columns] & is_straight
            derivatives = np.where(is_found, longer.derivative, derivatives)
            is_lost = is_lost & (np.bincount(columns, is_found, len(x)) == 0)
        return derivatives

    def _changes(
        self,
        function: Callable[[Any], Any],
        x: Floats,
        value: Floats,
        stencil: _Stencil,
        wanted: Mask,
    ) -> list[Any]:
        """For each offset, f(x + offset) - f(x) in the wanted entries."""
        pattern = self._pattern
        changes = [np.zeros(pattern.nnz, offset.dtype) for offset in stencil.offsets]
        for columns, entries in self._groups:
            if not wanted[entries].any():
                continue
            rows = pattern.rows[entries]
            for offset, change in zip(stencil.offsets, changes, strict=True):
                if offset[columns].any():
                    moved = x.astype(offset.dtype)
                    moved[columns] += offset[columns]
                    change[entries] = function(moved)[rows] - value[rows]
        return changes

    def _derivatives(self, stencil: _Stencil, changes: list[Any]) -> Floats:
        result = np.zeros(self._pattern.nnz)
        columns = self._pattern.indices
        for weight, change in zip(stencil.weights, changes, strict=True):
            result += (weight[columns] * change).real
        return result

    def _parabolas(self, stencil: _Stencil, changes: list[Floats]) -> _Parabolas:
        a, b = (offset[self._pattern.indices] for offset in stencil.offsets)
        with np.errstate(all="ignore"):
            curvature = 2 * (changes[0] / a - changes[1] / b) / (a - b)
        return _Parabolas(self._derivatives(stencil, changes), curvature, np.abs(a))

    def _stencil(self, x: Floats, step: Floats, scheme: str) -> _Stencil:
        if scheme == "cs":
            return _Stencil([1j * step], [-1j / step])
        above, below = self._upper - x, x - self._lower
        inward = np.where(above >= np.minimum(below, 2 * step), 1, -1)
        one_sided = inward * np.minimum(step, 0.49 * np.maximum(above, below))
        central = (np.minimum(above, below) > step) & (scheme == "3-point")
        a = x + np.where(central, step, one_sided) - x  # exactly the step that x can take
        b = x + np.where(central, -a, 2 * a) - x
        with np.errstate(all="ignore"):
            weights = [1 / a] if scheme == "2-point" else [b / a / (b - a), a / b / (a - b)]
        return _Stencil([a, b][: len(weights)], [np.where(np.isfinite(w), w, 0.0) for w in weights])


def _ladder_steps(x: Floats, scale: Floats, rung: int) -> Floats:
    """Each rung is a whole ratio below the last, so that two of them are never nearly the same."""
    return np.maximum(STEP["3-point"] * scale / LADDER_RATIO**rung, np.spacing(np.abs(x)))


def _best_derivatives(
    on_rung: Callable[[int, Mask], _Parabolas], lowest: Floats, rounding: Floats
) -> Floats:
    """By entry: the derivative of the parabola that best predicts the changes on the next rung.

    Down the ladder, the error of truncation falls and that of rounding rises. The descent ends
    when the error is within the scheme's noise, or when rounding leaves no hope of a smaller one.
    """
    is_open = lowest > 0
    longer = on_rung(0, is_open)
    derivatives = longer.derivative
    least_error = np.ones(len(lowest))  # a larger one is no agreement at all
    is_open &= longer.steepest() != 0
    rung = 0
    while is_open.any():
        shorter = on_rung(rung + 1, is_open)
        with np.errstate(all="ignore"):
            error = (longer.miss(shorter) + rounding / shorter.step) / longer.steepest()
            next_rounding = LADDER_RATIO * rounding / shorter.step / shorter.steepest()
        is_open &= shorter.steepest() != 0  # else the step is lost in the function's last digit
        is_better = is_open & (error < least_error)
        least_error = np.where(is_better, error, least_error)
        derivatives = np.where(is_better, longer.derivative, derivatives)
        longer = shorter
        rung += 1
        is_open &= (rung < lowest) & (least_error > NOISE["3-point"])
        is_open &= ~(next_rounding >= least_error)
    return derivatives


def _members(*colourings: Ints) -> Iterator[list[Indices]]:
    """For each colouring, the items of each colour."""
    boundaries = np.arange(1, colourings[0].max() + 1)
    for colour in colourings:
        order = np.argsort(colour, kind="stable")
        yield np.split(order, np.searchsorted(colour[order], boundaries))
