"""The formulations that the recovery table can call for, and what their results are worth."""

from dataclasses import replace

from lsopt.core.ending import Ending, Reason
from lsopt.core.monitor import Notice
from lsopt.core.problem import Lift, Problem
from lsopt.core.transformation import Transformation
from lsopt.driver.attempt import Restatement
from lsopt.driver.formulation import Formulation, presolved
from lsopt.driver.outcome import INCONCLUSIVE, AttemptOutcome
from lsopt.driver.prepare import holds_as_written
from lsopt.driver.rounded_data import as_rounding, widening
from lsopt.driver.run import Run
from lsopt.methods.registry import keeps_feasible
from lsopt.options import Options
from lsopt.result import Status
from lsopt.transform.chain import Chain
from lsopt.transform.feasibility import without_objective
from lsopt.transform.lifted import lifted_for

_FAILED = *INCONCLUSIVE, Status.evaluation_error, Status.memory_limit


class Restated:
    """A formulation that was made because its parent failed."""

    formulation: Formulation

    def __init__(self, parent: Formulation) -> None:
        self._parent, self._journal = parent, parent.journal

    def admits(self, outcome: AttemptOutcome) -> bool:
        """Whether a success, or a proof of unboundedness, holds for the parent too."""
        return True

    def merged(self, parent: Run, own: Run) -> Run:
        """What the two results amount to."""
        return own

    def _chain_to(self, model: Problem) -> Chain:
        chain = self._parent.chain
        return chain.then(Transformation(chain.problem, model))


class KeptFeasible(Restated):
    """The same model for a method that stays inside the inequalities."""

    def __init__(self, parent: Formulation) -> None:
        super().__init__(parent)
        self._journal.note(Notice.UNDEFINED_BEYOND)
        options = replace(parent.options, feasible=True, warm_start="no")
        if options.hessian == "exact" and lifted_for(parent.model):
            self._journal.note(
                "Using hessian=lbfgs: a feasible method has no variables for wide sums."
            )
            options = replace(options, hessian="lbfgs")
        self.formulation = presolved(parent.chain, options, self._journal)

    def merged(self, parent: Run, own: Run) -> Run:
        return parent if own.status in _FAILED else own


class WithoutPresolve(Restated):
    def __init__(self, parent: Formulation) -> None:
        super().__init__(parent)
        self._journal.note("The model is undefined where presolve fixed it. Trying without.")
        options = replace(parent.options, presolve=False)
        self.formulation = presolved(parent.chain, options, self._journal)


class Widened(Restated):
    """With the bounds moved whose conflict may be only rounding in the data."""

    def __init__(self, parent: Formulation) -> None:
        super().__init__(parent)
        self._journal.note(
            "The conflict may be only rounding in the data. Trying again without it."
        )
        conflict = parent.conflict()
        widened = None if conflict is None else widening(parent.model, conflict, parent.options)
        assert widened and conflict is not None
        self._widened, self._conflict = widened, conflict
        chain = self._chain_to(widened.problem)
        self.formulation = presolved(chain, parent.options, self._journal, is_original=True)

    def merged(self, parent: Run, own: Run) -> Run:
        options = self._parent.options
        # The test evaluates the objective, which `feasible=yes` allows only at a feasible point.
        is_outside = own.status in _FAILED and not own.residuals.violation <= options.tol
        if not (keeps_feasible(options) and is_outside):
            if findings := as_rounding(self._widened, self._conflict, own.x, options):
                return own._replace(findings=own.findings + findings)
        self._journal.note("It is more than rounding, so the conflict stands.")
        return parent


class _FurtherLifted(Restated):
    """More is lifted, so a solution counts only if the model as written holds there."""

    def __init__(self, parent: Formulation, also: Lift) -> None:
        super().__init__(parent)
        cold = self._chain_to(replace(parent.model, multipliers=None))
        options = replace(parent.options, retries=1)  # the parent's own retries may still follow
        self.formulation = presolved(cold, options, self._journal, also)

    def admits(self, outcome: AttemptOutcome) -> bool:
        model, options = self._parent.model, self._parent.options
        return outcome.status.success and holds_as_written(model, self.formulation.x(), options)

    def merged(self, parent: Run, own: Run) -> Run:
        if own.status.success:
            return own
        return parent if own.status in _FAILED else parent._replace(ending=own.ending)


class LiftedRoots(_FurtherLifted):
    def __init__(self, parent: Formulation) -> None:
        parent.journal.note("A square root is at zero. Trying again with variables for the roots.")
        super().__init__(parent, Lift.ROOTS)


class RelaxedKinks(_FurtherLifted):
    """With t ≥ |r| for each |r| in an equality. A minimum at which t = |r| is the model's too."""

    def __init__(self, parent: Formulation) -> None:
        text = "An equality holds an abs, max or min. Trying again with inequalities for it."
        parent.journal.note(text)
        super().__init__(parent, Lift.NORMS | Lift.EQUATED_KINKS)

    def admits(self, outcome: AttemptOutcome) -> bool:
        if not super().admits(outcome):
            return False
        model, options, relaxed = self._parent.model, self._parent.options, outcome.point.objective
        written = model.sense * model.functions.objective(self.formulation.x())
        scale = max(abs(relaxed), self.formulation.objective_scale)
        return abs(written - relaxed) <= options.acceptable_tol * scale


class WithoutObjective(Restated):
    """The presolved constraints alone: they have a feasible point, or a proof of their conflict."""

    def __init__(self, parent: Formulation) -> None:
        super().__init__(parent)
        self._journal.note("No point was surely feasible. Trying the constraints alone.")
        options = replace(
            parent.options, method="interior", feasible=False, variant=Options.variant
        )
        chain = Chain(without_objective(parent.frame.problem))
        self.formulation = Formulation(chain, Chain(chain.problem), options, self._journal)

    def merged(self, parent: Run, own: Run) -> Run:
        point = self._parent.frame.assess(own.x, own.y)
        if parent.status is Status.unbounded and own.status.success:
            return self._parent.result(
                AttemptOutcome(Ending(Reason.UNBOUNDED), point, findings=parent.findings)
            )
        if parent.status is Status.unbounded or own.status is Status.infeasible:
            return self._parent.result(AttemptOutcome(own.ending, point))
        is_cut_off = not own.status.success and own.status not in _FAILED
        return parent._replace(ending=own.ending) if is_cut_off else parent


KINDS: dict[Restatement, type[Restated]] = {
    Restatement.KEPT_FEASIBLE: KeptFeasible,
    Restatement.WIDENED: Widened,
    Restatement.WITHOUT_PRESOLVE: WithoutPresolve,
    Restatement.LIFTED_ROOTS: LiftedRoots,
    Restatement.RELAXED_KINKS: RelaxedKinks,
    Restatement.WITHOUT_OBJECTIVE: WithoutObjective,
}


class AsWritten(Restated):
    """The first formulation, which has no parent."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
