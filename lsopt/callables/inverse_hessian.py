"""SciPy's `hess_inv`. Error bars are taken from it, so it is the true one, not a method's model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from lsopt.arrays import EPSILON, Floats
from lsopt.callables.differences import STEP, Differences, DifferenceSteps
from lsopt.callables.objective import UserObjective
from lsopt.core.sparsity import Pattern
from lsopt.errors import ModelError
from lsopt.external.domain import BoundedDomain

MOST_AT_ONCE = 20  # variables; the 2n gradients then cost about what the solve did
MOST_VARIABLES = 2000
_NESTED_STEP = 1e-3  # relative, for differences of a gradient that comes from differences
_DOUBTFUL = 0.05


class InverseOperator(LinearOperator):
    """The form that L-BFGS-B returns."""

    def __init__(self, matrix: Floats) -> None:
        super().__init__(np.float64, matrix.shape)
        self._matrix = matrix

    def _matvec(self, vector: Floats) -> Floats:
        return self._matrix @ vector

    def _adjoint(self) -> "InverseOperator":
        return self

    def todense(self) -> Floats:
        return self._matrix.copy()


class DeferringResult(OptimizeResult):
    """Computes `hess_inv` when it is first read. A copy or a pickle is a plain result."""

    def defer(self, compute: Callable[[], Any]) -> None:
        self.__dict__["_compute"] = compute  # setting an attribute would make it a field

    def __missing__(self, name: str) -> Any:
        if name != "hess_inv" or "_compute" not in vars(self):
            raise KeyError(name)
        self[name] = self._compute()
        return self[name]

    def __reduce__(self) -> Any:
        return OptimizeResult, (dict(self),)


def inverse_hessian(
    user: UserObjective, domain: BoundedDomain, x: Floats, value: float, notes: list[str]
) -> Floats:
    """NaN, with a note, where the curvature gives no error bars."""
    if domain.n > MOST_VARIABLES:
        raise ModelError(f"hess_inv is dense, so it is limited to {MOST_VARIABLES} variables")
    user.forget()
    if not np.isclose(user.value(x), value, atol=0):
        raise ModelError("fun has changed since the solve: read hess_inv right after it")
    with np.errstate(all="ignore"):
        found = _hessian(user, domain, x)
        free = np.ix_(*[domain.lower < domain.upper] * 2)
        scales = np.sqrt(np.diag(found[free]))
        units = np.outer(scales, scales)
        inverse = np.zeros_like(found)
        scaled = found[free] / units
    symmetric, error = (scaled + scaled.T) / 2, (scaled - scaled.T) / 2
    if scaled.size and not _is_clearly_definite(symmetric, error, user.noise):
        notes.append("hess_inv is NaN: the Hessian is not positive definite beyond its error.")
        return np.full_like(found, np.nan)
    inverse[free] = np.linalg.inv(symmetric) / units
    return inverse


def _is_clearly_definite(matrix: Floats, error: Floats, noise: float) -> bool:
    if not np.isfinite(matrix).all():
        return False
    least_error = max(noise, len(matrix) * EPSILON)
    return bool(_DOUBTFUL * np.linalg.eigvalsh(matrix)[0] > max(np.abs(error).max(), least_error))


def _hessian(user: UserObjective, domain: BoundedDomain, x: Floats) -> Floats:
    n = domain.n
    if user.hess or user.hessp:
        return np.array(list(map(user.hessian_operator(x), np.eye(n))))
    places = np.arange(n + 1, dtype=np.int32)
    starts = n * places
    columns = np.tile(places[:n], n)
    steps = DifferenceSteps(
        np.full(n, _NESTED_STEP if user.noise else STEP["3-point"]), is_relative=True
    )
    differences = Differences(Pattern((n, n), starts, columns), "3-point", domain, steps)
    return differences(user.gradient, x, user.gradient(x)).reshape(n, n)
