"""Models of the Lagrangian's Hessian: exact, dense damped BFGS, and limited-memory BFGS."""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.errors import OptionError
from lsopt.linalg.refined import LowRank
from lsopt.options import Options

USUALLY_DENSE, MAX_DENSE_VARIABLES = 200, 2000


class Hessian(NamedTuple):
    """A sparse matrix plus, perhaps, a low-rank term."""

    pattern: Pattern
    values: Floats
    low_rank: LowRank | None = None

    def dot(self, vector: Floats) -> Floats:
        result = self.pattern.symmetric_dot(self.values, vector)
        if self.low_rank:
            basis, core = self.low_rank
            result += np.linalg.solve(core, basis @ vector) @ basis
        return result

    def diagonal(self) -> Floats:
        """Of the sparse part."""
        return self.pattern.diagonal_of(self.values)

    def times(self, factor: float) -> "Hessian":
        low_rank = self.low_rank and self.low_rank._replace(core=self.low_rank.core / factor)
        return Hessian(self.pattern, factor * self.values, low_rank)


class HessianModel(ABC):
    pattern: Pattern
    exact = False

    @abstractmethod
    def at(self, x: Floats, y: Floats, weight: float = 1.0) -> Hessian:
        """The model for weight f + yᵀc at the next iterate."""

    def fresh(self) -> "HessianModel":
        """A model of the same kind that has seen no iterate."""
        return self


class Exact(HessianModel):
    exact = True

    def __init__(self, problem: Problem, may_estimate: bool = False) -> None:
        """A method's steps can do with estimates of costly parts; the termination test cannot."""
        self._functions, self.pattern = problem.functions, problem.functions.hessian_pattern
        self._may_estimate = may_estimate and not problem.functions.is_symbolic

    def at(self, x: Floats, y: Floats, weight: float = 1.0) -> Hessian:
        if self._may_estimate:
            self._functions.allow_estimates(True)
        try:
            values = self._functions.hessian(x, y, weight)
        finally:
            if self._may_estimate:
                self._functions.allow_estimates(False)
        # An infinite second derivative at the edge of a domain only costs the fast convergence.
        if not math.isfinite(np.add.reduce(values)):
            values = np.where(np.isfinite(values), values, 0.0)
        return Hessian(self.pattern, values)


class Secant(HessianModel):
    def __init__(self, problem: Problem) -> None:
        self._problem, self._functions = problem, problem.functions
        self._last: tuple[Floats, Floats, Floats] | None = None

    def at(self, x: Floats, y: Floats, weight: float = 1.0) -> Hessian:
        functions = self._functions
        gradient = functions.gradient(x) if weight else np.zeros(len(x))
        now = x, gradient, functions.jacobian(x)
        if self._last:
            step, gradient_change, jacobian_change = (
                new - old for new, old in zip(now, self._last, strict=True)
            )
            of_constraints = functions.jacobian_pattern.transposed_dot(jacobian_change, y)
            self.update(step, weight * gradient_change + of_constraints)
        self._last = now
        return self.current()

    def update(self, step: Floats, change: Floats) -> None:
        """Powell's damping keeps the model positive definite."""
        image = self.current().dot(step)
        modelled, actual = float(step @ image), float(step @ change)
        if not (1e-200 < modelled < 1e200 and abs(actual) < 1e200):
            return
        if actual < 0.2 * modelled:
            share = 0.8 * modelled / (modelled - actual)
            change = share * change + (1 - share) * image
        self._absorb(step, change, image)

    def absorb(self, step: Floats, change: Floats) -> None:
        """The plain update, for a pair that is known to curve upward."""
        image = self.current().dot(step)
        if 1e-200 < step @ image < 1e200 and 1e-200 < step @ change < 1e200:
            self._absorb(step, change, image)

    @abstractmethod
    def _absorb(self, step: Floats, change: Floats, image: Floats) -> None: ...

    @abstractmethod
    def current(self) -> Hessian: ...


def usual_bfgs(n: int) -> str:
    """The value of `hessian` that suits this many variables."""
    return "bfgs" if n <= USUALLY_DENSE else "lbfgs"


def check_dense_size(n: int) -> None:
    if n > MAX_DENSE_VARIABLES:
        limit = f"{MAX_DENSE_VARIABLES} variables, not {n}"
        raise OptionError(f"hessian=bfgs is dense and takes {limit}; use hessian=lbfgs")


class DenseBfgs(Secant):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        n = problem.n
        check_dense_size(n)
        self.pattern = problem.reuse(
            "dense", lambda: Pattern.from_entries(*np.tril_indices(n), (n, n))[0]
        )
        self._matrix = np.eye(n)

    def fresh(self) -> HessianModel:
        return DenseBfgs(self._problem)

    def _absorb(self, step: Floats, change: Floats, image: Floats) -> None:
        self._matrix += np.outer(change, change / (step @ change))
        self._matrix -= np.outer(image, image / (step @ image))

    def current(self) -> Hessian:
        return Hessian(self.pattern, self._matrix[self.pattern.rows, self.pattern.indices])


class LimitedBfgs(Secant):
    """The compact form of Byrd, Nocedal and Schnabel."""

    def __init__(self, problem: Problem, memory: int) -> None:
        super().__init__(problem)
        self.pattern = problem.diagonal_pattern
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=memory)
        self._model = Hessian(self.pattern, np.ones(problem.n))

    def fresh(self) -> HessianModel:
        return LimitedBfgs(self._problem, self._pairs.maxlen or 1)

    def _absorb(self, step: Floats, change: Floats, image: Floats) -> None:
        length = np.linalg.norm(step)
        if not (0 < length < 1e100 and 1e-100 < step @ change / length**2 < 1e100):
            return
        self._pairs.append((step / length, change / length))
        scale = float(np.clip((step @ change) / length**2, 1e-8, 1e8))
        while True:
            steps, changes = (np.array(side) for side in zip(*self._pairs, strict=True))
            products = steps @ changes.T
            lower = np.tril(products, -1)
            core = np.block(
                [[scale * steps @ steps.T, lower], [lower.T, -np.diag(products.diagonal())]]
            )
            if len(self._pairs) == 1 or np.linalg.cond(core) < 1e13:
                break
            self._pairs.popleft()
        update = LowRank(np.vstack([scale * steps, changes]), -core)
        self._model = Hessian(self.pattern, np.full(len(step), scale), update)

    def current(self) -> Hessian:
        return self._model


class PartlyLinearBfgs(LimitedBfgs):
    """Without curvature in the variables whose derivatives have never changed.

    In min t subject to t = f(x), curvature in t would spoil the multiplier and the step.
    """

    def __init__(self, problem: Problem, memory: int) -> None:
        super().__init__(problem, memory)
        self._is_nonlinear = np.zeros(problem.n, np.bool_)
        self._has_stepped = False

    def fresh(self) -> HessianModel:
        return PartlyLinearBfgs(self._problem, self._pairs.maxlen or 1)

    def update(self, step: Floats, change: Floats) -> None:
        self._has_stepped = True
        self._is_nonlinear |= change != 0
        super().update(step * self._is_nonlinear, change)

    def current(self) -> Hessian:
        model = self._model
        if not self._has_stepped:
            return model
        return model._replace(values=model.values * self._is_nonlinear)


def hessian_model(problem: Problem, options: Options, is_definite: bool = True) -> HessianModel:
    """A method that corrects the inertia does not need a quasi-Newton model to be definite."""
    if options.hessian == "exact":
        return Exact(problem, may_estimate=True)
    if options.hessian == "bfgs":
        return DenseBfgs(problem)
    kind = LimitedBfgs if is_definite else PartlyLinearBfgs
    return kind(problem, options.lbfgs_memory)
