"""What the recovery table may ask of a formulation. Each fact is found when it is asked for."""

from lsopt.core.ending import Reason
from lsopt.driver.formulation import Formulation
from lsopt.driver.rounded_data import widening
from lsopt.explain.diagnosis import equated_kinks
from lsopt.methods import Route, least_squares, square_system
from lsopt.methods.registry import INTERIOR, METHODS, takes_restatements
from lsopt.result import Status
from lsopt.runtime import ranks
from lsopt.runtime.records import cached_property


class Facts:
    """As they are after an attempt."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self.options = formulation, formulation.options
        self._model = formulation.model
        self._problem = formulation.free
        self._may_retry = self.options.retries > 0
        self._may_restate = formulation.is_original and takes_restatements(self.options)
        self.has_feasible_point = formulation.points.has_feasible
        self.may_turn_feasible = formulation.may_turn_feasible

    # For the first attempts

    @property
    def route(self) -> Route:
        return self._formulation.route

    @cached_property
    def begins_with_interior(self) -> bool:
        return METHODS[self.route.method] is INTERIOR

    @property
    def may_run_interior(self) -> bool:
        """A named method is never replaced by another."""
        return self.begins_with_interior or self._may_retry and takes_restatements(self.options)

    @cached_property
    def is_square(self) -> bool:
        if not self.begins_with_interior or self.options.elastic:
            return False
        return square_system.is_square(self._problem)

    @property
    def has_as_many_equalities(self) -> bool:
        problem = self._problem
        return problem.c_space.count(problem.cl == problem.cu) == problem.whole_n() > 1

    @property
    def knows_multipliers(self) -> bool:
        return self._problem.multipliers is not None

    @property
    def may_start_warm(self) -> bool:
        asked = self.options.warm_start
        is_wanted = asked == "yes" or asked == "auto" and self.knows_multipliers
        return is_wanted and self.begins_with_interior and not self.is_square

    @property
    def is_least_squares(self) -> bool:
        if not self.begins_with_interior or self.is_square:
            return False
        return least_squares.applies(self._problem, self.options)

    # For the retries

    @property
    def least_squares_has_yielded(self) -> bool:
        return self._formulation.has_ended(least_squares.METHOD, Reason.OVER_BUDGET)

    @property
    def has_constraints(self) -> bool:
        return self._problem.whole_m() > 0

    @property
    def differs_from_units(self) -> bool:
        frame = self._formulation.frame
        return self._may_retry and frame.differs_from_units

    @property
    def may_hide_linear_conflict(self) -> bool:
        """An objective that falls along a ray can draw every attempt away from the proof."""
        if not (self._may_retry and self.may_run_interior) or self.has_feasible_point:
            return False
        functions, outcome = self._problem.functions, self._formulation.outcome()
        is_open = self._problem.has_objective and outcome.status is Status.stalled
        return is_open and self._problem.c_space.all(functions.linear_constraints)

    @property
    def has_root_at_zero(self) -> bool:
        if not (self._may_retry and self._may_restate):
            return False
        kinks = self._model.functions.kinks(self._formulation.x())
        return ranks.any(any(kink.operation == "sqrt" for kink in kinks))

    @property
    def has_equated_kink(self) -> bool:
        if not (self._may_retry and self._may_restate):
            return False
        return ranks.any(len(equated_kinks(self._model, self._formulation.x())))

    @property
    def was_undefined_beyond(self) -> bool:
        return self._formulation.was_undefined_beyond()

    @property
    def may_be_rounded_data(self) -> bool:
        conflict = self._formulation.conflict() if self._formulation.is_original else None
        return conflict is not None and bool(widening(self._model, conflict, self.options))

    @property
    def presolve_has_fixed(self) -> bool:
        before, after = self._formulation.unreduced, self._formulation.frame.problem
        is_fixed = (before.xl < before.xu) & (after.xl == after.xu)[: before.n]
        return self._formulation.is_original and before.x_space.any(is_fixed)
