"""The objective and its derivatives, from `fun`, `jac`, `hess` and `hessp`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from lsopt.arrays import Floats
from lsopt.callables.differences import NOISE, STEP, Differences, DifferenceSteps, scheme_of
from lsopt.core.sparsity import Pattern
from lsopt.errors import ModelError
from lsopt.external import calls
from lsopt.external.calls import Counted, Remembered
from lsopt.external.domain import BoundedDomain
from lsopt.hessian.differences import products_by_differences


class UserObjective:
    def __init__(
        self,
        fun: Any,
        jac: Any,
        hess: Any,
        hessp: Any,
        args: Any,
        domain: BoundedDomain,
        steps: DifferenceSteps | None,
    ) -> None:
        n, self._n, self._domain = domain.n, domain.n, domain
        self.fun, self._together = Counted(fun, args, "fun"), jac is True
        self._jac = Counted(jac, args, "jac") if callable(jac) else None
        self.scheme = None if self._jac or self._together else scheme_of(jac, "jac")
        if self.scheme:
            row = Pattern((1, n), np.array([0, n], np.int32), np.arange(n, dtype=np.int32))
            self._differences = Differences(row, self.scheme, domain, steps)
        self.noise = NOISE[self.scheme] if self.scheme else 0.0
        self._evaluate, self.gradient = Remembered(self._call), Remembered(self._gradient)
        self.gradients = 0

        self.hess = Counted(hess, args, "hess") if callable(hess) else None
        self.hessp = Counted(hessp, args, "hessp") if hessp is not None and not self.hess else None
        self._differenced = isinstance(hess, str) and hess in STEP
        wants_model = hess is None or isinstance(hess, HessianUpdateStrategy)
        if not (self.hess or self._differenced or wants_model):
            raise ModelError(
                f"hess must be callable, a HessianUpdateStrategy or one of {', '.join(STEP)}, "
                f"not {hess!r:.80}"
            )
        self.has_curvature = bool(self.hess or self.hessp or self._differenced)
        self.hessian = Remembered(self._hessian, 1)

    def _call(self, x: Floats) -> tuple[Floats, Floats]:
        """The value, and the gradient if `fun` returns it too."""
        result, gradient = self.fun(x), np.zeros(0)
        if self._together:
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise ModelError("with jac=True, fun must return the value and the gradient")
            result, gradient = result[0], calls.vector(result[1], self._n, "the gradient of fun")
        elif isinstance(result, tuple) and len(result) == 2:
            raise ModelError("fun must return a scalar; if it returns a gradient too, set jac=True")
        return calls.vector(result, 1, "fun"), gradient

    def forget(self) -> None:
        for remembered in (self._evaluate, self.gradient, self.hessian):
            remembered.forget()

    def value(self, x: Floats) -> float:
        return float(self._evaluate(x)[0][0])

    def _gradient(self, x: Floats) -> Floats:
        self.gradients += 1
        if self._jac:
            return calls.vector(self._jac(x), self._n, "jac")
        value, gradient = self._evaluate(x)
        if self._together:
            return gradient
        if not np.isfinite(value[0]):
            return np.full(self._n, np.nan)
        if self.scheme == "cs":
            return self._differences(lambda point: np.ravel(self.fun(point)), x, value)
        return self._differences(lambda point: self._call(point)[0], x, value)

    def _hessian(self, x: Floats) -> Any:
        assert self.hess
        return calls.matrix(self.hess(x), (self._n, self._n), "hess")

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        if self.hess:
            matrix = self.hessian(x)
            return lambda v: calls.vector(matrix @ v, self._n, "hess")
        if hessp := self.hessp:
            return lambda v: calls.vector(hessp(x, v), self._n, "hessp")
        _, lower, upper, scales = self._domain
        return products_by_differences(self.gradient, x, (lower, upper), scales, self.noise)
