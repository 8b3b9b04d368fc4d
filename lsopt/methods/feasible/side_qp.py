"""The QP of the SQP methods, (2.3), (3.8) and (4.3), put to the QP library."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Mask, max_norm
from lsopt.core.sparsity import Pattern
from lsopt.hessian.models import Hessian
from lsopt.methods.feasible.qp import Qp, QpSolver
from lsopt.methods.feasible.side_system import SideSystem
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides, relative_norm
from lsopt.methods.feasible.working_set import thinned

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FEW_VARIABLES = 50  # up to here a dense QP is as fast, and spares the import of SciPy


class Model(NamedTuple):
    """min ∇fᵀd + ½ scale dᵀ(H + diag(regularisation))d, subject to g + ∇gᵀd ≤ tilt ∇fᵀd."""

    point: FeasiblePoint
    hessian: Hessian
    regularisation: Floats
    scale: float
    tilt: Floats | None = None


def linearised_slack(
    sides: Sides, point: FeasiblePoint, d: Floats, tilt: Floats | None = None
) -> Floats:
    """The slack of each linearised side after the step d."""
    limit = -point.g if tilt is None else tilt * min(float(point.gradient @ d), 0.0) - point.g
    return limit - sides.rates(point.jacobian, d)


def allowed_error(point: FeasiblePoint, d: Floats) -> Floats:
    """The violation of each linearised side that the errors of a solve explain."""
    return point.rounding + 1e-9 * relative_norm(d, point.x) * point.spans


def active_set_step(
    system: SideSystem,
    point: FeasiblePoint,
    active: Mask,
    guess: SideDirection,
    tilt: Floats | None = None,
) -> SideDirection:
    """The QP's solution if exactly these sides are active. The system must be factorised so."""
    limit = -point.g - 2 * point.rounding * ~system.sides.is_bound
    step = system.newton(limit, active * guess.multipliers, guess.equalities)
    if tilt is None or not tilt[active].any():
        return step
    per_z = system.displace(tilt)
    z = float(point.gradient @ step.d) / max(1 - float(point.gradient @ per_z.d), 0.5)
    return step.plus(per_z, min(z, 0.0))


def wrong_sides(
    sides: Sides, point: FeasiblePoint, step: SideDirection, tilt: Floats | None = None
) -> tuple[Mask, Mask]:
    """Those that the step violates, and those whose multipliers are negative."""
    violated = linearised_slack(sides, point, step.d, tilt) < -allowed_error(point, step.d)
    return violated, step.multipliers * point.spans < -1e-10 * point.largest_derivative


class SideQp:
    def __init__(self, sides: Sides) -> None:
        self._sides = sides
        self._library = QpSolver()
        self._batch = 4 * sides.n + 40
        self.rows = 0  # in the last QP

    def solve(self, model: Model, active: Mask, near: Mask) -> SideDirection | None:
        """Of many sides it takes the active and a few near ones, then those the step violates."""
        sides, point = self._sides, model.point
        if sides.m <= 2 * self._batch:
            return self.on(np.ones(sides.count, bool), model)
        working = active | sides.is_bound | thinned(near, point.g / point.norms, self._batch)
        while step := self.on(working, model):
            excess = -linearised_slack(sides, point, step.d)
            missed = ~working & (excess > point.rounding)
            if not missed.any():
                break
            working |= thinned(missed, excess / point.norms, self._batch)
        return step

    def shortest(self, point: FeasiblePoint, slack: Floats, drift: Floats) -> Floats | None:
        """The shortest d with ∇gᵀd ≤ slack that removes `drift`, to an accuracy relative to d."""
        scale = max(max_norm(np.minimum(slack, 0.0) / point.spans), max_norm(drift), 1e-300)
        g = -np.minimum(slack / scale, 1e6 * point.spans)
        scaled = replace(point, g=g, drift=drift / scale, gradient=np.zeros(len(point.x)))
        metric = Hessian(Pattern.diagonal(len(point.x)), 1 / point.scales**2)
        model = Model(scaled, metric, scaled.gradient, 1.0)
        step = self.solve(model, np.zeros(len(g), bool), g > 0)
        return None if step is None else scale * step.d

    def on(self, working: Mask, model: Model) -> SideDirection | None:
        sides, point = self._sides, model.point
        chosen = np.flatnonzero(working & ~sides.is_bound)
        count = len(chosen)
        norms = point.norms[chosen]
        self.rows = count + len(sides.equalities)
        owners = np.append(sides.owner[chosen], sides.equalities)
        factors = np.append(sides.sign[chosen] / norms, np.ones(len(sides.equalities)))
        rows = _scaled_rows(sides.pattern, point.jacobian, owners, factors)
        low, high = sides.of_bounds(sides.sign * np.where(working, -point.g, np.inf))
        lower = np.concatenate([np.full(count, -np.inf), -point.drift, low])
        slack = np.minimum(-point.g[chosen] / norms, 1e25)  # the library warns of an absent limit
        upper = np.concatenate([slack, -point.drift, high])
        weight = 1 / (max_norm(point.gradient) or 1.0)  # the library's tolerances are absolute
        hessian = model.hessian.times(weight * model.scale)
        regularisation = weight * model.scale * model.regularisation
        qp = Qp(hessian, regularisation, weight * point.gradient, rows, lower, upper)
        if model.tilt is not None:
            qp = _tilted(qp, model.tilt[chosen] / norms / weight)
        found = self._library.solve(qp)
        if found is None:
            return None
        if model.tilt is not None:
            weight *= max(found.of_rows[-1], 1e-8)  # u₀
        net = np.append(np.zeros(sides.m), found.of_variables[: sides.n])
        multipliers = np.maximum(sides.sign * net[sides.owner], 0.0)
        multipliers[chosen] = found.of_rows[:count] / norms
        equalities = found.of_rows[count : self.rows]
        return SideDirection(found.d[: sides.n], multipliers / weight, equalities / weight)


def _scaled_rows(pattern: Pattern, values: Floats, chosen: Indices, factors: Floats) -> "csr_array":
    if pattern.shape[1] <= FEW_VARIABLES:
        return factors[:, None] * pattern.dense_rows(values, chosen)
    rows = pattern.matrix(values)[chosen]
    rows.data *= np.repeat(factors, np.diff(rows.indptr))
    return rows


def _tilted(qp: Qp, tilt: Floats) -> Qp:
    """(2.3): minimise a last variable z, which bounds ∇fᵀd and tightens the first rows."""
    m, n = qp.rows.shape
    column = -np.pad(tilt, (0, m - len(tilt)))[:, None]
    blocks = [[qp.rows, column], [qp.cost[None, :], -np.ones((1, 1))]]
    if isinstance(qp.rows, np.ndarray):
        rows = np.block(blocks)
    else:
        from scipy import sparse

        rows = sparse.block_array(blocks, format="csr")
    return qp._replace(
        cost=np.append(np.zeros(n), 1.0),
        rows=rows,
        lower=np.insert(qp.lower, [m, m + n], -np.inf),
        upper=np.insert(qp.upper, [m, m + n], [0.0, np.inf]),
    )
