"""The linear relaxation in HiGHS: the rows of `Terms`, and tangents to those terms as cuts.

A cut of a term that is proved convex holds everywhere. Any other is a guess, which goes as soon as
the term is seen to lie on the wrong side of it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from lsopt.arrays import Floats, Indices, Mask, finite_part, max_norm, scattered
from lsopt.core.sparsity import Matrix
from lsopt.search.propagation import Box
from lsopt.search.terms import Terms

_STATUS = highspy.HighsModelStatus
LEAST_COEFFICIENT = 1e-12  # HiGHS drops what is less on input
NEGLIGIBLE = 1e-8  # and its presolve may drop what is less than this
STEEPEST = 1e8  # a cut's derivative, in the scales, beyond which rounding would make it wrong
VIOLATED = 1e-6  # of a term's scale
LEAST_TERM = 1e-3  # a term's scale, as a share of the largest term in its row
# Of each linear program. The next one goes on from there, so a large model's catches up in time.
SIMPLEX_BUDGET = 2000
_UNLIMITED = 2**31 - 1
_SETTINGS = {
    "output_flag": False,
    "parallel": "off",
    "small_matrix_value": LEAST_COEFFICIENT,
    "mip_abs_gap": 0.0,
    "mip_improving_solution_save": True,
    # The smooth solves supply the solutions and the cutoff, so these only take time.
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_WITH_BOUND = _STATUS.kOptimal, _STATUS.kSolutionLimit, _STATUS.kTimeLimit, _STATUS.kInterrupt


class Relaxed(NamedTuple):
    bound: float  # infinite if there is no point below the cutoff; -inf if nothing is known
    points: list[Floats]  # variables and then terms, the best first
    nodes: int = 0


class _Cuts(NamedTuple):
    """sides × (terms - slopes x - constants) ≥ 0."""

    rows: Indices  # in HiGHS
    terms: Indices
    sides: Floats
    slopes: Matrix
    constants: Floats


class Master:
    def __init__(
        self, terms: Terms, box: Box, integers: Indices, x: Floats, scales: Floats
    ) -> None:
        """HiGHS has absolute tolerances, so each column is in its scale at x, without an offset."""
        self._terms, self._box, self._n = terms, box, len(x)
        self._integers = integers.astype(np.int32)
        scales = np.maximum(scales, np.abs(x))
        scales[integers] = 1.0
        self._scales = np.append(scales, self._scales_of_terms(x, scales))
        self._origin = np.append(np.clip(0.0, *box), np.zeros(len(terms)))
        self._known: set[tuple[int, float]] = set()
        self._guesses: list[_Cuts] = []
        self._exclusions: list[int] = []
        highs = self._highs = highspy.Highs()
        self._set(**_SETTINGS)
        lower, upper = (
            (np.append(*ends) - self._origin) / self._scales
            for ends in zip(box, terms.ranges, strict=True)
        )
        self._reach = np.maximum(-lower, upper)
        highs.addVars(len(lower), lower, upper)
        pattern, values = terms.matrix
        m = pattern.shape[0] - 1
        costs = terms.matrix.transposed_dot(1.0 * (np.arange(m + 1) == m))
        offset = terms.offset + float(costs @ self._origin)
        costs *= self._scales
        self._unit = min(1.0, max_norm(costs)) or 1.0
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs / self._unit)
        self._has_objective = math.isfinite(offset)
        highs.changeObjectiveOffset(offset / self._unit if self._has_objective else 0.0)
        constraints, entries = pattern.select(np.arange(m + 1) < m, np.ones(len(costs), np.bool_))
        self._add_rows(Matrix(constraints, values[entries]), terms.sides)

    def _scales_of_terms(self, x: Floats, scales: Floats) -> Floats:
        """A term's value and its change over a move of one scale. Both may vanish at x."""
        terms = self._terms
        if not len(terms):
            return np.zeros(0)
        values, slopes = map(finite_part, terms.at(np.clip(x, *self._box)))
        own = np.abs(values) + terms.pattern.dot(np.abs(slopes), scales)
        pattern, coefficients = terms.matrix
        of_rows = pattern.row_maxima(coefficients * np.append(scales, own)[pattern.indices])[
            terms.row
        ]
        return np.asarray(np.where(of_rows > 0, np.maximum(own, LEAST_TERM * of_rows), 1.0))

    def _set(self, **options: Any) -> None:
        for name, setting in options.items():
            self._highs.setOptionValue(name, setting)

    def _add_rows(self, matrix: Matrix, sides: Box) -> None:
        pattern = matrix.pattern
        values = matrix.values * self._scales[pattern.indices]
        peaks = pattern.row_maxima(values)
        least = 1 / pattern.row_maxima(np.where(values != 0, 1 / values, 0.0))
        # A big-M row keeps its small coefficients within reach of the tolerance.
        unit = np.where(peaks > 0, np.clip(1.0, np.maximum(least, peaks / STEEPEST), peaks), 1.0)
        values /= unit[pattern.rows]
        # Dropping a coefficient could cut a solution off, unless the sides give way by its worth.
        reach = self._reach[pattern.indices]
        is_dropped = (np.abs(values) < NEGLIGIBLE) & np.isfinite(reach)
        worth = pattern.dot(np.abs(values) * is_dropped, finite_part(self._reach))
        values[is_dropped] = 0.0
        at_origin = matrix.dot(self._origin)
        lower = (sides.lower - at_origin) / unit - worth
        upper = (sides.upper - at_origin) / unit + worth
        self._highs.addRows(
            len(unit), lower, upper, pattern.nnz, pattern.indptr[:-1], pattern.indices, values
        )

    def cut_at(self, point: Floats, y: Floats | None = None) -> int:
        """Adds tangents, and returns their number.

        At a point of the master, with its terms, only those that cut it off. With multipliers y,
        guesses too.
        """
        terms, n = self._terms, self._n
        if not len(terms):
            return 0
        x = np.clip(point[:n], *self._box)
        values, slopes = terms.at(x)
        self._drop_refuted(x, values)
        sides = terms.need[terms.row]
        if y is not None:
            sides = np.where(sides != 0, sides, np.sign(np.append(y, 1.0))[terms.row])
        else:
            sides = np.where(sides != 0, sides, terms.curvature)
        is_proved = (sides == terms.curvature) & (sides != 0)
        chosen = is_proved if y is None else sides != 0
        of_terms = self._scales[n:]
        if len(point) > n:
            chosen &= sides * (values - point[n:]) > VIOLATED * of_terms
        constants = values - terms.pattern.dot(slopes, x)
        scaled = slopes * self._scales[terms.pattern.indices] / of_terms[terms.pattern.rows]
        chosen &= np.isfinite(constants) & (terms.pattern.row_maxima(scaled) < STEEPEST)
        chosen &= self._are_new(chosen, sides * (terms.pattern.dot(scaled, scattered(n)) + 1))
        pattern, entries = terms.pattern.select(chosen, np.ones(n, np.bool_))
        cuts = _Cuts(
            rows=self._highs.getNumRow() + np.arange(pattern.shape[0]),
            terms=np.flatnonzero(chosen),
            sides=sides[chosen],
            slopes=Matrix(pattern, slopes[entries]),
            constants=constants[chosen],
        )
        self._add_cuts(cuts)
        if not is_proved[chosen].all():
            self._guesses.append(cuts._replace(sides=cuts.sides * ~is_proved[chosen]))
        return len(cuts.terms)

    def _are_new(self, chosen: Mask, signatures: Floats) -> Mask:
        is_new = np.zeros(len(chosen), np.bool_)
        for k in np.flatnonzero(chosen).tolist():
            key = k, float(np.float32(signatures[k]))
            is_new[k] = key not in self._known
            self._known.add(key)
        return is_new

    def _add_cuts(self, cuts: _Cuts) -> None:
        count, pattern = len(cuts.terms), cuts.slopes.pattern
        matrix = Matrix.from_entries(
            np.append(pattern.rows, np.arange(count)),
            np.append(pattern.indices, self._n + cuts.terms),
            np.append(-cuts.slopes.values, np.ones(count)),
            (count, len(self._scales)),
        )
        lower = np.where(cuts.sides > 0, cuts.constants, -np.inf)
        self._add_rows(matrix, Box(lower, np.where(cuts.sides < 0, cuts.constants, np.inf)))

    def _drop_refuted(self, x: Floats, values: Floats) -> None:
        for cuts in self._guesses:
            margin = cuts.sides * (values[cuts.terms] - cuts.slopes.dot(x) - cuts.constants)
            self._drop(cuts, margin < -VIOLATED * self._scales[self._n + cuts.terms])

    def _drop(self, cuts: _Cuts, chosen: Mask) -> None:
        for row in cuts.rows[chosen].tolist():
            self._highs.changeRowBounds(row, -np.inf, np.inf)
        cuts.sides[chosen] = 0.0

    def exclude(self, whole: Floats) -> bool:
        """Cut off this assignment, as a guess. False unless each integer is at a bound."""
        lower, upper = (ends[self._integers] for ends in self._box)
        signs = 1.0 * (whole == lower) - (whole == upper)
        if not (signs != 0)[lower < upper].all():
            return False
        self._exclusions.append(self._highs.getNumRow())
        least = 1 + signs @ (whole - self._origin[self._integers])
        self._highs.addRow(least, np.inf, len(signs), self._integers, signs)
        return True

    def drop_guesses(self) -> None:
        """From now on, each bound is a proof."""
        rows = [cuts.rows[cuts.sides != 0] for cuts in self._guesses]
        dropped = np.sort(np.concatenate([*rows, self._exclusions])).astype(np.int32)
        self._highs.deleteRows(len(dropped), dropped)
        self._guesses, self._exclusions = [], []

    def relaxed(self, integers: Box) -> Relaxed:
        """The linear program, with these bounds on the integers."""
        highs = self._highs
        self._restrict(integers)
        self._set(presolve="off", simplex_iteration_limit=SIMPLEX_BUDGET)
        highs.run()
        status = highs.getModelStatus()
        if status != _STATUS.kOptimal:
            return Relaxed(math.inf if status == _STATUS.kInfeasible else -math.inf, [])
        bound = highs.getObjectiveValue() * self._unit if self._has_objective else -math.inf
        return Relaxed(bound, [self._point(highs.getSolution().col_value)])

    def _restrict(self, integers: Box) -> None:
        ends = (end - self._origin[self._integers] for end in integers)
        self._highs.changeColsBounds(len(self._integers), self._integers, *ends)

    def _point(self, columns: list[float]) -> Floats:
        return np.asarray(self._origin + np.array(columns) * self._scales)

    def with_integers(
        self, cutoff: float, gap: float, nodes: int, seconds: float, must_end: Callable[[], object]
    ) -> Relaxed:
        """The mixed-integer program."""
        highs, integers = self._highs, self._integers
        count = len(integers)
        self._restrict(Box(*(ends[integers] for ends in self._box)))
        highs.changeColsIntegrality(count, integers, np.ones(count, np.uint8))
        self._set(objective_bound=cutoff / self._unit, mip_rel_gap=gap)
        self._set(mip_max_nodes=min(nodes, _UNLIMITED), time_limit=max(0.0, seconds))
        self._set(presolve="on", simplex_iteration_limit=_UNLIMITED)

        def watch(event: highspy.HighsCallbackEvent) -> None:
            event.interrupt(bool(must_end()))

        highs.cbMipInterrupt.subscribe(watch)
        highs.run()
        if cutoff == math.inf and highs.getModelStatus() == _STATUS.kInfeasible:
            # That is also the verdict if rounding in the presolve has spoilt every solution.
            self._set(presolve="off")
            highs.run()
        highs.cbMipInterrupt.unsubscribe(watch)
        status, bound = highs.getModelStatus(), highs.getInfo().mip_dual_bound * self._unit
        saved = [self._point(found.col_value) for found in highs.getSavedMipSolutions()]
        nodes = highs.getInfo().mip_node_count
        highs.changeColsIntegrality(count, integers, np.zeros(count, np.uint8))
        self._set(objective_bound=math.inf, time_limit=math.inf)
        if status in (_STATUS.kInfeasible, _STATUS.kObjectiveBound):
            return Relaxed(math.inf, [], nodes)
        return Relaxed(bound if status in _WITH_BOUND else -math.inf, saved[::-1], nodes)
