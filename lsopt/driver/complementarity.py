"""A model with complementarity pairs: relax them, finish on a branch, and leave it if that gains.

The verdict is that on the branch, where one side of every pair is held at zero.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Indices, max_norm
from lsopt.driver.diagnosis import unmet_pairs
from lsopt.driver.formulations import Run, run_smooth
from lsopt.driver.log import Log
from lsopt.driver.outcome import Outcome
from lsopt.driver.prepare import lifted_for
from lsopt.driver.request import Request
from lsopt.driver.runner import Runner
from lsopt.errors import ModelError
from lsopt.methods import Method
from lsopt.options import Options
from lsopt.pairs import branches
from lsopt.pairs.homotopy import Homotopy
from lsopt.pairs.penalised import Products, as_equalities
from lsopt.problem import Problem
from lsopt.result import Status, Stop

# A weak penalty finds better minima. A strong one is for when the first runs away, or fails.
FIRST_PENALTIES = 1.0, 1e3
RELAXED_BUDGET, PATIENCE = 500, 50  # iterations
MOST_CORRECTIONS, MOST_IDLE_BRANCHES, MOST_BRANCHES = 3, 6, 100
ZERO = 1e-6  # of a side, in sizes
PROMISING = 1e-6  # a multiplier's promise, and a gain, relative to the objective's size
_LIMITS = Status.iteration_limit, Status.time_limit, Status.interrupted, Status.stopped


def run_with_pairs(user: Problem, options: Options, request: Request, log: Log) -> Run:
    if options.method not in ("auto", "interior") or options.feasible:
        assert user.pairs
        name, asked = user.names.row(int(user.pairs.partner[0])), f"method={options.method}"
        raise ModelError(
            f"{'feasible=yes' if options.feasible else asked} cannot solve this model: {name} is a "
            "complementarity condition. Use method=interior."
        )
    return _Search(user, replace(options, method="interior"), request, log).run()


class _Search:
    def __init__(self, user: Problem, options: Options, request: Request, log: Log) -> None:
        self._problem, self._pairs = branches.without_pairs(user)
        self._options, self._shared = options, (request, log)
        self._visited: set[bytes] = set()

    def run(self) -> Run:
        if not len(self._pairs.partner):
            return run_smooth(self._problem, self._options, *self._shared)
        failures = []
        for penalty in FIRST_PENALTIES:
            relaxed = self._relax(penalty)
            if relaxed.status in _LIMITS or relaxed.status is Status.evaluation_error:
                return self._unmet(relaxed)
            found = self._descend(relaxed)
            if not found.outcome.is_doubtful and found.status is not Status.evaluation_error:
                return found
            failures.append(relaxed)
        return self._unmet(min(failures, key=self._violation))

    def _relax(self, penalty: float) -> Run:
        base = as_equalities(self._problem, self._pairs)
        products = Products(lifted_for(base, "interior", False) or base, self._pairs, penalty)
        runner = Runner(products.problem, replace(self._options, presolve=False), *self._shared)
        method = Method(Homotopy(products, runner.full_point).run, patience=PATIENCE)
        return Run(
            runner, *runner.run_alone(method, "with the pairs under a penalty", RELAXED_BUDGET)
        )

    def _sizes(self, run: Run) -> tuple[Floats, Floats]:
        _, variables, rows = run.runner.gauge.sizes
        return branches.of_bounded(self._pairs, variables, rows), rows[self._pairs.partner]

    def _sides(self, run: Run) -> branches.Sides:
        return branches.sides_at(self._problem, self._pairs, run.outcome.point.x[: self._problem.n])

    def _on(self, branch: Indices, start: Run) -> Run:
        point, problem = start.outcome.point, self._problem
        self._visited.add(branch.tobytes())
        warm = replace(problem, x0=point.x[: problem.n], multipliers=point.y[: problem.m])
        options = replace(self._options, warm_start="auto", retries=min(1, self._options.retries))
        start.runner.progress.note("Finishing on a branch, with one side of each pair at zero.")
        run = run_smooth(branches.on_branch(warm, self._pairs, branch), options, *self._shared)
        if run.status.success and not run.runner.judge.is_feasible(run.outcome.point.residuals):
            # Rounding excuses the violation only because the penalty has let variables run away.
            return run._replace(outcome=run.outcome._replace(stop=Stop(Status.stalled)))
        return run

    def _is_better(self, run: Run, other: Run) -> bool:
        objective, size = other.outcome.point.objective, other.runner.gauge.sizes.objective
        return run.outcome.point.objective < objective - PROMISING * max(size, abs(objective))

    def _descend(self, relaxed: Run) -> Run:
        """From branch to branch, across the pairs that have both sides at zero."""
        sizes = self._sizes(relaxed)
        branch = branches.nearest_branch(self._sides(relaxed), *sizes)
        run = self._on(branch, relaxed)
        for _ in range(MOST_CORRECTIONS if relaxed.status.success else 0):
            # Where a wrong guess leaves no solution, the signs that fail show the better one.
            other = branches.nearest_branch(self._sides(run), *sizes)
            if not run.outcome.is_doubtful or other.tobytes() in self._visited:
                break
            run, branch = self._on(other, run), other
        best, idle = run, 0
        for _ in range(MOST_BRANCHES if best.status.success else 0):
            neighbours = self._neighbours(run, branch, sizes)
            untried = [b for b in neighbours if b.tobytes() not in self._visited]
            if idle == MOST_IDLE_BRANCHES or not untried:
                break
            other = untried[0]
            found, idle = self._on(other, run), idle + 1
            if found.status in (Status.unbounded, *_LIMITS):
                return found
            if found.status.success and not self._is_better(best, found):
                run, branch = found, other
                if self._is_better(found, best):
                    best.runner.progress.note("A neighbouring branch is better; going on from it.")
                    best, idle = found, 0
        return best

    def _neighbours(self, run: Run, branch: Indices, sizes: tuple[Floats, Floats]) -> list[Indices]:
        """None if the multipliers show that no branch through the point descends."""
        point, pairs, (of_bounded, of_partner) = run.outcome.point, self._pairs, sizes
        low, high, partner = self._sides(run)
        sides = branches.Sides(low / of_bounded, high / of_bounded, partner / of_partner)
        slopes = (
            branches.of_bounded(pairs, point.reduced_gradient, -point.y),
            -point.y[pairs.partner],
        )
        mask, other, gain = branches.corners(
            branch, sides, slopes[0] * of_bounded, slopes[1] * of_partner, ZERO
        )
        promising = gain > PROMISING * run.runner.gauge.sizes.objective
        if not promising.any():
            return []
        # Where the active rows are dependent the multipliers are not unique, and may mislead.
        is_between = branch == branches.BETWEEN
        flips = promising, mask & ~is_between, mask & is_between, gain == gain.max()
        return [np.where(flip, other, branch) for flip in flips]

    def _violation(self, run: Run) -> float:
        gaps = self._sides(run).gaps / np.minimum(*self._sizes(run))
        return max(run.outcome.point.residuals.violation, max_norm(gaps))

    def _unmet(self, relaxed: Run) -> Run:
        """The relaxation's end, as a point of the user's model."""
        runner, (stop, point, _), findings = relaxed
        if stop.status.success or stop.status is Status.unbounded:
            stop = Stop(Status.stalled, "no branch near the relaxed solution has a solution")
        objective = self._problem.sense * self._problem.functions.objective(
            point.x[: self._problem.n]
        )
        residuals = point.residuals._replace(violation=self._violation(relaxed))
        point = point._replace(objective=objective, residuals=residuals)
        named = unmet_pairs(
            self._problem, self._pairs, self._sides(relaxed), runner.judge.feasibility
        )
        if named:  # the slopes are then the penalty's, and say nothing of the user's variables
            findings = [finding for finding in findings if finding.kind != "variable"]
        return Run(runner, Outcome(stop, point), named + findings)
