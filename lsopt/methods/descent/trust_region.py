"""The trust-region method: Algorithm 1 of the lecture notes, with a choice of steps."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.ending import Abort, Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.hessian.inertia import InertiaCorrection
from lsopt.hessian.kkt import system_for
from lsopt.hessian.models import Hessian
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.methods.descent import doglegs
from lsopt.methods.descent.doglegs import ConvexModel, StepRule, norm
from lsopt.methods.descent.implicit_dogleg import ImplicitDogleg
from lsopt.methods.descent.objective import DescentPoint, Objective, is_negligible
from lsopt.methods.descent.path import Forcing
from lsopt.methods.descent.second_order import Curvature, SecondOrder
from lsopt.options import Options
from lsopt.start.point import starting_point

POOR_RATIO, GOOD_RATIO, SHRINK, GROW = 0.25, 0.75, 0.25, 2.0
ON_BOUNDARY = 1 - 1e-6
MAX_HALVINGS, SHRINK_AFTER_SEARCH = 8, 0.5
_NO_CONSTRAINTS = np.zeros(0)


def trust_region(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    x = starting_point(problem, options, monitor)
    objective = Objective(problem.functions, monitor.units().objective)
    second = SecondOrder(problem, options, needs_matrix=options.subproblem != "steihaug")
    steps: SteihaugSteps | FactorisedSteps = SteihaugSteps(options)
    if second.model and options.subproblem != "steihaug":
        patterns = second.model.pattern, problem.functions.jacobian_pattern
        steps = FactorisedSteps(system_for(problem, *patterns, options, monitor), options)
    point = objective.start(x)
    radius = options.radius
    length = 0.0
    detail = ""
    while True:
        if ending := monitor.report(Iterate(point.x, _NO_CONSTRAINTS, length, detail)).ending:
            return ending
        curvature = second.at(point.x)
        rule = steps.rule(point.gradient, curvature)
        radius = radius or max(norm(np.maximum(1, np.abs(point.x))), steps.newton_length)
        radius = min(radius, options.max_radius)
        point, length, radius = _advance(objective, point, curvature, rule, radius, options)
        detail = f"radius {radius:.1e}"


def _predicted(gradient: Floats, curvature: Curvature, step: Floats) -> float:
    return -float(step @ (gradient + 0.5 * curvature.dot(step)))


def _advance(
    objective: Objective,
    point: DescentPoint,
    curvature: Curvature,
    rule: StepRule,
    radius: float,
    options: Options,
) -> tuple[DescentPoint, float, float]:
    """Shrink the region until a step is accepted: the new point, the step's length, the radius."""
    while True:
        # The Cauchy step guarantees the decrease (3.2), whatever rounding did to the rule's.
        steps = doglegs.cauchy_step(point.gradient, curvature.dot, radius), rule(radius)
        gains = [_predicted(point.gradient, curvature, step) for step in steps]
        better = int(gains[1] >= gains[0])
        step = steps[better]
        length = norm(steps[better])
        if is_negligible(step, point.x) or not gains[better] > 0:
            raise Abort(Reason.NO_STEP, "the trust region has shrunk to nothing")
        trial = objective.at(point.x + step, ceiling=point.value)
        ratio = objective.decrease(point, trial) / gains[better] if trial else 0.0
        if not ratio >= POOR_RATIO:
            if options.radius_search and (found := _search_back(objective, point, step, trial)):
                return found, norm(found.x - point.x), SHRINK_AFTER_SEARCH * length
            radius = SHRINK * min(radius, length)
        elif ratio > GOOD_RATIO and length >= ON_BOUNDARY * radius:
            radius = min(GROW * radius, options.max_radius)
        if trial and ratio > options.radius_eta:
            return trial, length, radius


def _search_back(
    objective: Objective, point: DescentPoint, step: Floats, whole: DescentPoint | None
) -> DescentPoint | None:
    """The best of a poor step's halvings, which cost no factorisation."""
    best = None
    slope = float(point.gradient @ step)
    most = objective.decrease(point, whole) if whole else 0.0
    for halvings in range(1, MAX_HALVINGS + 1):
        share = 0.5**halvings
        trial = objective.at(point.x + share * step, ceiling=point.value - max(most, 0.0))
        gain = objective.decrease(point, trial) if trial else 0.0
        if gain > max(most, -1e-4 * share * slope, 0.0):
            best, most = trial, gain
        elif most > 0:
            break
    return best


class SteihaugSteps:
    newton_length = 0.0

    def __init__(self, options: Options) -> None:
        self._forcing = Forcing(options.cg_tol)

    def rule(self, gradient: Floats, curvature: Curvature) -> StepRule:
        return doglegs.steihaug(gradient, curvature.dot, self._forcing(gradient))


class FactorisedSteps:
    """The doglegs. They need a positive definite matrix, so they get B + δI."""

    def __init__(self, system: AugmentedSystem, options: Options) -> None:
        self._system = system
        self._options = options
        self._inertia = InertiaCorrection()
        self._factorised: float | None = None  # the δ of the current factorisation
        self.newton_length = 0.0  # 0 unless B itself is positive definite

    def _factor(self, delta: float) -> bool:
        if delta != self._factorised:
            _, values, low_rank = self._matrix
            diagonal = np.full(self._system.n, delta)
            definite = self._system.factor(
                values, _NO_CONSTRAINTS, diagonal, _NO_CONSTRAINTS, low_rank
            )
            self._factorised = delta if definite else None
        return self._factorised is not None

    def _solve(self, mu: float, vector: Floats) -> Floats:
        """NaN if B is too nearly singular: the Cauchy step then stands in."""
        try:
            if self._factor(self._inertia.delta + mu):
                return self._system.solve(vector, _NO_CONSTRAINTS)[0]
        except InertiaError:
            self._factorised = None
        return np.full_like(vector, np.nan)

    def _newton_step(self, gradient: Floats, matrix: Hessian) -> Floats:
        self._matrix = matrix
        self._factorised = None
        solved = self._inertia(self._factor, lambda: self._system.solve(-gradient, _NO_CONSTRAINTS))
        if not solved:
            raise Abort(Reason.NO_STEP, "no inertia correction makes the Hessian positive definite")
        return solved[0]

    def rule(self, gradient: Floats, curvature: Curvature) -> StepRule:
        assert curvature.matrix
        newton = self._newton_step(gradient, curvature.matrix)
        delta = self._inertia.delta
        self.newton_length = 0.0 if delta else norm(newton)
        model = ConvexModel(gradient, lambda v: curvature.dot(v) + delta * v, self._solve, newton)
        name, limit = self._options.subproblem, self._options.dogleg_limit
        convex = ImplicitDogleg(model, limit) if name == "implicit_dogleg" else _RULES[name](model)

        def step(radius: float) -> Floats:
            if not delta or norm(newton) >= radius:
                return convex(radius)
            # The inertia correction shortened the step: go on to the true model's minimum along it.
            bend = newton.dot(curvature.dot(newton))
            most = radius / norm(newton)
            return (min(most, -gradient.dot(newton) / bend) if bend > 0 else most) * newton

        return step


_RULES = {
    "dogleg": doglegs.dogleg,
    "double_dogleg": doglegs.double_dogleg,
    "tangent_dogleg": doglegs.tangent_dogleg,
}
