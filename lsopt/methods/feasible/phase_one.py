"""From the user's start to a point that meets the linear equalities, inequalities and bounds."""

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.ending import Abort, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.hessian.models import Hessian
from lsopt.methods.feasible.practical.qpfree_interior import QpFreeInterior
from lsopt.methods.feasible.qp import Qp, QpSolver
from lsopt.methods.feasible.relaxation import Relaxation
from lsopt.methods.feasible.sides import Sides
from lsopt.options import Options
from lsopt.result import Status
from lsopt.start.point import inside, is_defined, perturbed

TOLERANCE, LOOSEST_TOLERANCE = 1e-10, 1e-4  # on the optimality of the relaxation
TINY = 1e-300
NUDGES, MAX_IDLE = (1e-2, 1.0), 30


class PhaseOne:
    def __init__(self, options: Options, monitor: Monitor) -> None:
        self._options = options
        self.monitor = monitor
        # Once a point has met the inequalities, it stands in the log for any later one that fails.
        self._last_inside: Floats | None = None

    def enter(self, problem: Problem, x: Floats, strictly: bool) -> Floats:
        """A feasible point near x, off the boundary if asked. Every equality must be linear."""
        sides = Sides(problem)
        if self._is_inside(sides, x, strictly) and _meets_equalities(sides, x):
            return x
        try:
            return self._search(sides, self._within_bounds(sides, x), strictly)
        except Abort as abort:
            if abort.ending.status not in (Status.infeasible, Status.stalled):
                raise
            known = self._last_inside
            if known is None or not _meets_equalities(sides, known):
                raise
            self.monitor.note("Found no point strictly inside; starting on the boundary.")
            return known

    def _is_inside(self, sides: Sides, x: Floats, strictly: bool) -> bool:
        """Also remembers x if it is feasible."""
        g = sides.values(x).g
        if not (g <= 0).all():
            return False
        self._last_inside = x
        return not strictly or bool((g < 0).all())

    def _is_inside_constraints(self, sides: Sides, x: Floats) -> bool:
        """The equalities may keep x on a bound, so only the inequalities must hold strictly."""
        g = sides.values(x).g[~sides.is_bound]
        return self._is_inside(sides, x, strictly=False) and bool((g < 0).all())

    def _search(self, sides: Sides, x: Floats, strictly: bool) -> Floats:
        """A minimum of the violation may be a saddle or a local one, so try again nearby."""
        if self._is_inside(sides, x, strictly) or self._is_inside_constraints(sides, x):
            return x
        self.monitor.note("Phase 1 looks for a point inside the inequalities, by qpfree_interior.")
        least = self._minimise_violation(sides, x)
        for nudge in NUDGES if sides.curved.any() else ():
            if self._is_inside_constraints(sides, least.x) or self._last_inside is not None:
                break
            nearby = self._within_bounds(sides, perturbed(least.x, nudge))
            if is_defined(sides.problem, nearby, objective=False):
                other = self._minimise_violation(sides, nearby)
                least = min(least, other, key=lambda end: sides.values(end.x).g.max())
        if self._is_inside_constraints(sides, least.x):
            return least.x
        end = sides.values(least.x)
        if (end.g <= 1e-8 * sides.spans(sides.functions.jacobian(end.x), np.ones(sides.n))).all():
            self._is_inside(sides, _snapped(sides.problem, end.x), strictly=False)
            reason = (
                "the inequalities have no interior; state the constraints that must be active as "
                "equalities, or use method=interior"
            )
            raise Abort(Reason.NO_STEP, reason)
        raise Abort(Reason.INFEASIBLE, point=least)

    def _minimise_violation(self, sides: Sides, x: Floats) -> Iterate:
        """The first point strictly inside, or else a minimum of the largest violation."""
        relaxation = Relaxation(sides, x)
        relaxed = Sides(relaxation.problem)
        start = relaxed.point(relaxed.values(relaxation.problem.x0))
        if not start:
            raise Abort(Reason.NO_STEP, "the violation at the start is too large for phase 1")
        method = QpFreeInterior(relaxed, start, self._options, self.monitor)
        idle = 0
        while not self._is_inside_constraints(sides, x := method.point.x[:-1]):
            level = method.point.objective
            method.plan()
            shown = x if self._last_inside is None else self._last_inside
            complementarity = float(method.point.slack @ np.abs(method.estimate.multipliers))
            error = max(max_norm(method.residual), complementarity)
            error /= max(1.0, method.point.objective)
            # The driver sees no progress in a point that only stands in, and may stop too.
            try:
                self._report(shown, sides.m, method.length)
                if error < TOLERANCE:
                    break
                method.advance()
                idle = idle + 1 if method.point.objective > (1 - 1e-9) * level > 0 else 0
                if idle > MAX_IDLE:
                    raise Abort(Reason.NO_STEP, "phase 1 cannot lower the violation any further")
            except Abort as abort:
                if abort.ending.status is not Status.stalled or error > LOOSEST_TOLERANCE:
                    raise
                break
        return Iterate(x, relaxation.inner_multipliers(method.constraint_multipliers()))

    def _report(self, x: Floats, m: int, length: float) -> None:
        """A point that passes the termination test may be just outside, so phase 1 goes on."""
        iterate = Iterate(x, np.zeros(m), length, "phase 1", is_restoration=True)
        ending = self.monitor.report(iterate).ending
        if ending and ending.reason is not Reason.OPTIMAL:
            raise Abort(*ending)

    def _within_bounds(self, sides: Sides, x: Floats) -> Floats:
        """The nearest point that meets the equalities, as far off the bounds as they allow."""
        problem, n, push = sides.problem, sides.n, self._options.bound_push
        margins = push, 1e-2 * push, 1e-5 * push, 0.0
        if not len(sides.equalities):
            pushed = (inside(x, problem.xl, problem.xu, margin) for margin in margins)
            return next((p for p in pushed if is_defined(problem, p, objective=False)), x)
        rows = sides.pattern.matrix(sides.functions.jacobian(x))[sides.equalities]
        identity = Hessian(Pattern.diagonal(n), np.ones(n))
        zeros = np.zeros(n)
        # The library's tolerances are absolute: it gets rows of length 1, and a move of about 1.
        lengths = np.sqrt((rows * rows).sum(axis=1)) + TINY
        rows.data /= np.repeat(lengths, np.diff(rows.indptr))
        solver = QpSolver()
        wanted = -sides.values(x).drift / lengths
        unit = max(1.0, max_norm(wanted))
        for margin in margins:
            box = [inside(zeros + far, problem.xl, problem.xu, margin) for far in (-np.inf, np.inf)]
            lower, upper = (np.append(wanted, bound - x) / unit for bound in box)
            found = solver.solve(Qp(identity, zeros, zeros, rows, lower, upper))
            if found and found.solved:
                x = np.clip(x + unit * found.d, *box)
                if is_defined(problem, x, objective=False):
                    return x
                raise Abort(Reason.UNDEFINED_START, point=Iterate(x, np.zeros(sides.m)))
        raise _unmet_equalities(sides, x)


def _snapped(problem: Problem, x: Floats) -> Floats:
    """Constraints may force variables onto their bounds, which phase 1 only approaches."""
    for bound in (problem.xl, problem.xu):
        x = np.where(np.abs(x - bound) <= 1e-8 * np.maximum(1, np.abs(x)), bound, x)
    return x


def _meets_equalities(sides: Sides, x: Floats, tolerance: float = 1e-12) -> bool:
    terms = sides.pattern.dot(np.abs(sides.functions.jacobian(x)), np.abs(x))[sides.equalities]
    return bool((np.abs(sides.values(x).drift) <= tolerance * (1 + terms)).all())


def _unmet_equalities(sides: Sides, x: Floats) -> Abort:
    """The least-squares residuals r of the equalities within the bounds show their conflict."""
    from scipy import sparse

    problem = sides.problem
    n = sides.n
    count = len(sides.equalities)
    rows = sides.pattern.matrix(sides.functions.jacobian(x))[sides.equalities]
    rows = sparse.hstack([rows, -sparse.eye_array(count)], format="csr")
    weights = np.repeat([1e-9, 1.0], [n, count])
    wanted = -sides.values(x).drift
    free = np.full(count, np.inf)
    zeros = np.zeros(n + count)
    lower = np.concatenate([wanted, problem.xl - x, -free])
    upper = np.concatenate([wanted, problem.xu - x, free])
    hessian = Hessian(Pattern.diagonal(n + count), weights)
    found = QpSolver().solve(Qp(hessian, zeros, zeros, rows, lower, upper))
    y = np.zeros(sides.m)
    if found and found.solved:
        x = np.clip(x + found.d[:n], problem.xl, problem.xu)
        y[sides.equalities] = found.d[n:]
        if not _meets_equalities(sides, x, 1e-5):
            return Abort(Reason.INFEASIBLE, point=Iterate(x, y / max_norm(y)))
    return Abort(Reason.NO_STEP, "phase 1 could not meet the linear equalities", Iterate(x, 0 * y))
