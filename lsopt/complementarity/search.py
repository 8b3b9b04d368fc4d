"""Complementarity conditions: relax them, finish on a branch, and try the neighbouring ones.

The termination test is applied on the branch, where one side of every pair is fixed at zero.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Indices, max_norm
from lsopt.complementarity import branches
from lsopt.complementarity.homotopy import Homotopy
from lsopt.complementarity.on_branch import OnBranch, SignsOnly
from lsopt.complementarity.penalised import AsEqualities, Penalised
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.problem import ComplementarityPairs, Problem
from lsopt.driver.attempt import Attempt
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.driver.loop import run_smooth
from lsopt.driver.outcome import INCONCLUSIVE
from lsopt.driver.run import Run, brought_back
from lsopt.driver.runner import Runner
from lsopt.errors import ModelError
from lsopt.explain.diagnosis import explain, largest
from lsopt.methods import Budget, Method
from lsopt.methods.registry import takes_restatements
from lsopt.options import Options
from lsopt.result import Finding, Status
from lsopt.termination.criteria import Tolerances
from lsopt.transform.chain import Chain
from lsopt.transform.lifted import lifted_for

# A weak penalty finds better minima. A strong one is for when the first runs away, or fails.
FIRST_PENALTIES = 1.0, 1e3
RELAXED_BUDGET, PATIENCE = 500, 50  # iterations
MOST_CORRECTIONS, MOST_IDLE_BRANCHES, MOST_BRANCHES = 3, 6, 100
ZERO = 1e-6  # of a side, relative to its scale
PROMISING = 1e-6  # a predicted or actual decrease, relative to the objective's scale
_LIMITS = (
    Status.iteration_limit,
    Status.time_limit,
    Status.memory_limit,
    Status.interrupted,
    Status.stopped,
)


def run_with_complementarity(user: Problem, options: Options, journal: Journal) -> Run:
    if options.feasible or not takes_restatements(options):
        assert user.complementarity
        name = user.names.constraint(int(user.complementarity.partner[0]))
        asked = "feasible=yes" if options.feasible else f"method={options.method}"
        raise ModelError(
            f"{asked} cannot solve this model: {name} is a complementarity condition. "
            "Use method=interior."
        )
    return _BranchSearch(user, replace(options, method="interior"), journal).run()


class _BranchSearch:
    def __init__(self, user: Problem, options: Options, journal: Journal) -> None:
        signs = SignsOnly(user)
        self._chain = Chain(user, signs)
        self._problem = signs.problem
        self._pairs = signs.pairs
        self._options = options
        self._journal = journal
        self._tolerances = Tolerances.of(options, user)
        self._visited: set[bytes] = set()

    def run(self) -> Run:
        if not len(self._pairs.partner):
            return run_smooth(self._chain, self._options, self._journal)
        failures = []
        for penalty in FIRST_PENALTIES:
            relaxed = self._relax(penalty)
            if relaxed.status in _LIMITS or relaxed.status is Status.evaluation_error:
                return self._unmet(relaxed)
            found = self._descend(relaxed)
            if found.status not in (*INCONCLUSIVE, Status.evaluation_error):
                return found
            failures.append(relaxed)
        return self._unmet(min(failures, key=self._violation))

    def _relax(self, penalty: float) -> Run:
        chain = self._chain.then(AsEqualities(self._problem, self._pairs))
        if lifted := lifted_for(chain.problem):
            chain = chain.then(lifted)
        penalised = Penalised(chain.problem, self._pairs, penalty)
        frame = Frame(penalised.problem, self._options, self._journal.usage)
        homotopy = Homotopy(penalised.products, lambda x: frame.chain.back_point(x))
        method = Method(homotopy.run, patience=PATIENCE)
        purpose = "with a penalty on complementarity"
        budget = Budget(RELAXED_BUDGET, needs_progress=False)
        runner = Runner(frame, self._options, self._journal)
        outcome = runner.run_alone(Attempt((), method, self._options, purpose, budget=budget))
        findings = explain(outcome.status, outcome.point, frame.problem, frame.criteria)
        outcome = outcome._replace(findings=findings)
        scales = frame.criteria.scales
        return brought_back(chain.then(penalised), frame, outcome, scales, runner.method)

    def _scales(self, run: Run) -> tuple[Floats, Floats]:
        _, variables, constraints = run.scales
        of_bounded = branches.of_bounded(self._pairs, variables, constraints)
        return of_bounded, constraints[self._pairs.partner]

    def _sides(self, run: Run) -> branches.PairSides:
        return branches.sides_at(self._problem, self._pairs, run.x)

    def _on(self, branch: Indices, start: Run) -> Run:
        self._visited.add(branch.tobytes())
        link = OnBranch(self._problem, self._pairs, branch, Iterate(start.x, start.y))
        options = replace(self._options, warm_start="auto", retries=min(1, self._options.retries))
        self._journal.note("Finishing on a branch, with one side of each pair at zero.")
        return run_smooth(self._chain.then(link), options, self._journal)

    def _is_better(self, run: Run, other: Run) -> bool:
        scale = max(other.scales.objective, abs(other.objective))
        return run.objective < other.objective - PROMISING * scale

    def _descend(self, relaxed: Run) -> Run:
        """From branch to branch, across the pairs that have both sides at zero."""
        scales = self._scales(relaxed)
        branch = branches.nearest_branch(self._sides(relaxed), *scales)
        run = self._on(branch, relaxed)
        for _ in range(MOST_CORRECTIONS if relaxed.status.success else 0):
            # Where a wrong guess leaves no solution, the signs that fail show the better one.
            other = branches.nearest_branch(self._sides(run), *scales)
            if run.status not in INCONCLUSIVE or other.tobytes() in self._visited:
                break
            run = self._on(other, run)
            branch = other
        best, idle = run, 0
        for _ in range(MOST_BRANCHES if best.status.success else 0):
            neighbours = self._neighbours(run, branch, scales)
            untried = [b for b in neighbours if b.tobytes() not in self._visited]
            if idle == MOST_IDLE_BRANCHES or not untried:
                break
            other = untried[0]
            found = self._on(other, run)
            idle = idle + 1
            if found.status in (Status.unbounded, *_LIMITS):
                return found
            if found.status.success and not self._is_better(best, found):
                run, branch = found, other
                if self._is_better(found, best):
                    self._journal.note("A neighbouring branch is better; going on from it.")
                    best, idle = found, 0
        return best

    def _neighbours(
        self, run: Run, branch: Indices, scales: tuple[Floats, Floats]
    ) -> list[Indices]:
        """Empty if the multipliers show that no branch through the point descends."""
        pairs = self._pairs
        bounded_scale, partner_scale = scales
        low, high, partner = self._sides(run)
        sides = branches.PairSides(
            low / bounded_scale, high / bounded_scale, partner / partner_scale
        )
        by_bounded = branches.of_bounded(pairs, run.lagrangian_gradient, -run.y)
        by_partner = -run.y[pairs.partner]
        mask, other, gain = branches.corners(
            branch, sides, by_bounded * bounded_scale, by_partner * partner_scale, ZERO
        )
        promising = gain > PROMISING * run.scales.objective
        if not promising.any():
            return []
        # With dependent active constraints the multipliers are not unique, and may mislead.
        is_between = branch == branches.BETWEEN
        flips = promising, mask & ~is_between, mask & is_between, gain == gain.max()
        return [np.where(flip, other, branch) for flip in flips]

    def _violation(self, run: Run) -> float:
        residuals = self._sides(run).residuals / np.minimum(*self._scales(run))
        return max(run.residuals.violation, max_norm(residuals))

    def _unmet(self, relaxed: Run) -> Run:
        """The relaxation's end, as a point of the user's model."""
        problem, ending, findings = self._problem, relaxed.ending, relaxed.findings
        if ending.status.success or ending.status is Status.unbounded:
            ending = Ending(Reason.NO_STEP, "no branch near the relaxed solution has a solution")
        named = _unmet_pairs(problem, self._pairs, self._sides(relaxed), self._tolerances.violation)
        if named:  # the penalty then dominates the gradient, so findings on variables mislead
            findings = [finding for finding in findings if finding.kind != "variable"]
        return relaxed._replace(
            ending=ending,
            objective=problem.sense * problem.functions.objective(relaxed.x),
            residuals=relaxed.residuals._replace(violation=self._violation(relaxed)),
            findings=named + findings,
        )


def _unmet_pairs(
    problem: Problem, pairs: ComplementarityPairs, sides: branches.PairSides, least: float
) -> list[Finding]:
    residuals = sides.residuals
    distances = np.where(sides.partner > 0, sides.above_lower, sides.below_upper)
    detail = "is not complementary: one side is {:.3g} from its bound, and the other is {:.3g}"
    return [
        Finding(
            "pair",
            problem.names.constraint(int(pairs.partner[k])),
            float(residuals[k]),
            detail.format(distances[k], sides.partner[k]),
        )
        for k in largest(residuals, least)
    ]
