"""The scales in force, and with them the chain from the problem that is judged to a method's."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Units, Usage
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales
from lsopt.driver.prepare import given_scales
from lsopt.methods.registry import keeps_feasible
from lsopt.options import Options
from lsopt.runtime.records import replace
from lsopt.scaling import DRIFT, Scaling
from lsopt.start.point import perturbed
from lsopt.termination.criteria import Accuracy, Criteria, Tolerances
from lsopt.termination.divergence import Origin, keeps_falling
from lsopt.termination.infeasibility import certificate_at
from lsopt.termination.linearisation import Setting
from lsopt.termination.optimality import MethodView, Termination, examine
from lsopt.termination.projection import projected
from lsopt.termination.residuals import Assessment, assess
from lsopt.termination.rounding import has_run_away
from lsopt.transform.chain import Chain
from lsopt.transform.fixed import WithoutFixed
from lsopt.transform.scaled import Scaled


class Frame:
    """Points are those of `problem`, unless they are a method's iterates.

    The residuals always have the scales as last measured. A method keeps its own until they have
    drifted far from those.
    """

    def __init__(self, problem: Problem, options: Options, usage: Usage) -> None:
        self.problem, self._options, self._usage = problem, options, usage
        self.tolerances = Tolerances.of(options, problem)
        self.unscaled = WithoutFixed(problem, usage)
        feasible, units = keeps_feasible(options), given_scales(problem, options)
        with usage.aside("scaling"):
            given = self.unscaled.forward_scales(units)
            self._scaling = Scaling(self.unscaled.problem, given, options, feasible)
        guarded_constraints = self.unscaled.constraints if feasible else None
        self.criteria = Criteria.of(problem, self.tolerances, units, guarded_constraints)
        self._adapts = options.scaling in ("auto", "gradient")
        self._adopt_first_scales()

    def restart(self, in_own_units: bool = False) -> None:
        """Forget the scales that an attempt has led to, or all but the user's own."""
        self._scaling.restart(in_own_units)
        self._adopt_first_scales()

    @property
    def has_kept_scales(self) -> bool:
        """Those of the last solve, which serve only the first attempt."""
        return self._scaling.are_kept

    def keep_scales(self, solution: Assessment) -> None:
        self._scaling.keep_for_resolve(self.unscaled.forward_point(solution.x))

    @property
    def differs_from_units(self) -> bool:
        return self._adapts and self._scaling.differs_from_units

    def _adopt_first_scales(self) -> None:
        self._update_criteria()
        if self._adapts:
            self._scale_by(self._scaling.scales)
        elif self._options.scaling == "user":
            self._scale_by(self._scaling.given)
        else:
            free = self.unscaled.problem
            self._scale_by(Scales.ones(free.n, free.m))

    def _update_criteria(self) -> None:
        scales = self.unscaled.back_scales(self._scaling.strict_scales)
        self.criteria = self.criteria.in_scales(scales)
        self._units: Units | None = None

    def _scale_by(self, scales: Scales) -> None:
        self._scaled = Scaled(self.unscaled.problem, scales)
        self.chain = Chain(self.problem, self.unscaled, self._scaled)
        self._units = None

    def revisit(self, point: Assessment) -> None:
        """Measure the scales at this point."""
        with self._usage.aside("scaling"):
            self._scaling.revisit(self.unscaled.forward_point(point.x))
        self._update_criteria()

    def allow_scales(self, scales: Scales) -> bool:
        """Let the next revisit go down to the termination test's scales. False if none is lower."""
        return self._scaling.allow(self.unscaled.forward_scales(scales))

    def has_outgrown_scales(self, point: Assessment) -> bool:
        """A test cheap enough for every iteration."""
        x = self.unscaled.forward_point(point.x)
        gradient = self.unscaled.forward_gradient(point.gradient)
        return self._scaling.is_outgrown(x, gradient) or not self._scaling.is_complete

    def has_drifted(self) -> bool:
        return self._adapts and self._scaling.scales.ratio_to(self._scaled.scales) >= DRIFT

    def rescale(self) -> Scales:
        """Give the methods the present scales. Returns the factors for their own values."""
        before = self._scaled.scales
        self._scale_by(self._scaling.scales)
        return self._scaled.forward_scales(before)

    def units(self) -> Units:
        """The same object for as long as the scales stay."""
        if not self._units:
            criteria, (objective, variables, constraints) = self.criteria, self.criteria.scales
            objective = min(objective, criteria.units.objective) * self.problem.least_share
            strictest = Scales(
                objective, variables, np.minimum(constraints, criteria.largest_constraint_scales)
            )
            scaled = self.chain.forward_scales(strictest)
            self._units = Units(scaled.objective, scaled.constraints)
        return self._units

    def started_at(self, x: Floats, y: Floats | None = None) -> Problem:
        """For a method. Multipliers make it a warm start."""
        multipliers = None if y is None else self.chain.forward_multipliers(y)
        return replace(self.chain.problem, x0=self.chain.forward_point(x), multipliers=multipliers)

    def perturbed_start(self, share: float) -> Floats:
        scales, x = self._scaling.scales.variables, self.unscaled.forward_point(self.problem.x0)
        return self.unscaled.back_point(scales * perturbed(x / scales, share))

    def assess(self, x: Floats, y: Floats) -> Assessment:
        return assess(self.criteria, x, y)

    def assess_iterate(self, iterate: Iterate) -> Assessment:
        folded = self._scaled.functions
        x, y = folded.whole_point(iterate.x), folded.whole_multipliers(iterate.y)
        return assess(self.criteria, x, y)

    def examine(self, point: Assessment, accuracy: Accuracy) -> Termination:
        view = MethodView(self.chain, self._options, self._usage)
        with self._usage.aside("verdict"):
            return examine(self.criteria, view, point, accuracy)

    def certificate_at(self, point: Assessment) -> Assessment | None:
        """The point with multipliers that prove infeasibility, if its own lead to such."""
        x, y, *_ = self.chain.forward(Iterate(point.x, point.y))
        with self._usage.aside("verdict"):
            proof = certificate_at(self.chain.problem, x, y, self._options)
        return None if proof is None else self.assess_iterate(Iterate(x, proof))

    def keeps_falling(self, origin: Origin, point: Assessment) -> bool:
        with self._usage.aside("verdict"):
            return keeps_falling(self._setting(), origin, point)

    def has_run_away(self, point: Assessment) -> bool:
        with self._usage.aside("verdict"):
            return has_run_away(self._setting(), self.criteria, point)

    def onto_constraints(self, x: Floats) -> Floats | None:
        with self._usage.aside("restoration"):
            return projected(self._setting(), x, self.problem.xl == self.problem.xu)

    def _setting(self) -> Setting:
        """A scale that another point has left must not widen what counts as rounding."""
        criteria, scales = self.criteria, self.criteria.scales
        scales = scales._replace(variables=np.minimum(scales.variables, criteria.units.variables))
        may_evaluate = criteria.may_evaluate_objective
        return Setting(self.problem, scales, self._options, self._usage, may_evaluate)
