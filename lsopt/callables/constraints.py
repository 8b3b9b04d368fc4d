"""SciPy's three kinds of constraint, each as a block of scalar constraints."""

import contextlib
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lsopt.arrays import Floats
from lsopt.callables.differences import NOISE, Differences, DifferenceSteps, scheme_of
from lsopt.errors import ModelError
from lsopt.external import calls
from lsopt.external.calls import Counted, Remembered
from lsopt.external.domain import BoundedDomain, limits
from lsopt.external.layout import SparseLayout

_KEYS = ("type", "fun", "jac", "hess", "args")


class LinearBlock:
    noise = 0.0

    def __init__(self, given: Any, name: str, domain: BoundedDomain) -> None:
        matrix = sparse.coo_array(given.A, dtype=np.float64)
        self.size, columns = matrix.shape
        if columns != domain.n:
            raise ModelError(f"{name} has {columns} columns, but x0 has {domain.n} entries")
        if not np.isfinite(matrix.data).all():
            raise ModelError(f"{name} has a coefficient that is not a finite number")
        self.lower, self.upper = _sides(given, self.size, name)
        self.keep_feasible = bool(np.any(given.keep_feasible))
        self.layout = SparseLayout(matrix.shape, [matrix], name)
        self._coefficients = self.layout.values(matrix).copy()

    def values(self, x: Floats) -> Floats:
        return self.layout.pattern.dot(self._coefficients, x)

    def jacobian(self, x: Floats) -> Floats:
        return self._coefficients


class NonlinearBlock:
    def __init__(
        self,
        given: Any,
        name: str,
        domain: BoundedDomain,
        steps: DifferenceSteps | None,
        args: Any = (),
    ) -> None:
        self._fun = Counted(given.fun, args, f"{name}.fun")
        first = self._fun(domain.probes[0])
        self.size = calls.real_array(first, f"the values of {name}").size
        if _holds_bool(first):
            advice = 'for a <= b, return b - a with the type "ineq"'
            raise ModelError(f"{name} returns True or False, but must return a number: {advice}")
        self._shape = self.size, domain.n
        self.lower, self.upper = _sides(given, self.size, name)
        self.keep_feasible = bool(np.any(given.keep_feasible))
        self.values, self.jacobian = Remembered(self._values), Remembered(self._jacobian)
        self.hess = Counted(given.hess, args, f"{name}.hess") if callable(given.hess) else None
        self.jac = Counted(given.jac, args, f"{name}.jac") if callable(given.jac) else None
        if self.jac:
            self.noise = 0.0
            samples = map(self._jacobian_matrix, domain.probes)
            self.layout = SparseLayout(self._shape, samples, self.jac.name)
            return
        # "2-point" is NonlinearConstraint's default, so it does not ask for less accuracy.
        self._scheme = "cs" if scheme_of(given.jac, f"{name}.jac") == "cs" else "3-point"
        self.noise = NOISE[self._scheme]
        sparsity = given.finite_diff_jac_sparsity
        sample = np.ones(self._shape) if sparsity is None else sparse.coo_array(sparsity)
        if sample.shape != self._shape:
            raise ModelError(f"{name}.finite_diff_jac_sparsity must have shape {self._shape}")
        self.layout = SparseLayout(self._shape, [sample], name)
        pattern = self.layout.pattern
        self._differences = Differences(
            pattern,
            self._scheme,
            domain,
            DifferenceSteps.of(None, given.finite_diff_rel_step, domain.n) or steps,
        )

    def _values(self, x: Floats) -> Floats:
        return calls.vector(self._fun(x), self.size, self._fun.name)

    def _jacobian_matrix(self, x: Floats) -> Any:
        assert self.jac
        return calls.matrix(self.jac(x), self._shape, self.jac.name)

    def _jacobian(self, x: Floats) -> Floats:
        if self.jac:
            return self.layout.values(self._jacobian_matrix(x))
        if self._scheme == "cs":
            return self._differences(lambda point: np.ravel(self._fun(point)), x, self.values(x))
        return self._differences(self._values, x, self.values(x))

    def jacobian_operator(self, x: Floats) -> Any:
        """Straight from the user's matrix, which may have entries that the solve has not seen."""
        matrix = self._jacobian_matrix(x)
        return lambda v: np.ravel(matrix @ v)

    def weighted_sum(self) -> tuple[Any, Any]:
        """The gradient and Hessian products of a sum of the constraints, as functions of x."""
        weights = np.linspace(1, 2, self.size)

        def gradient(x: Floats) -> Any:
            if self.jac:
                return weights @ self._jacobian_matrix(x)
            return self.layout.pattern.transposed_dot(self.jacobian(x), weights)

        return gradient, lambda x: self.hessian(x, weights).dot

    def hessian(self, x: Floats, y: Floats) -> Any:
        assert self.hess
        return calls.matrix(self.hess(x, y), (len(x), len(x)), self.hess.name)


Block = LinearBlock | NonlinearBlock


def _holds_bool(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(map(_holds_bool, values))
    return bool(np.asarray(values).dtype == np.bool_)


def _sides(given: Any, size: int, name: str) -> tuple[Floats, Floats]:
    return limits(given.lb, size, f"{name}.lb"), limits(given.ub, size, f"{name}.ub")


def _from_dict(
    given: Mapping[str, Any], name: str, domain: BoundedDomain, steps: DifferenceSteps | None
) -> NonlinearBlock:
    if unknown := [key for key in given if key not in _KEYS]:
        raise ModelError(f"{name} has the key {unknown[0]!r}; the keys are {', '.join(_KEYS)}")
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ModelError(f"the type of {name} must be 'eq' or 'ineq', not {given.get('type')!r}")
    upper = 0.0 if kind == "eq" else np.inf
    args = _arguments(given.get("fun"), given.get("args", ()))
    if not (given.get("hess") is None or callable(given["hess"])):
        raise ModelError(f"{name}.hess must be callable, not {given['hess']!r:.80}")
    constraint = NonlinearConstraint(
        given.get("fun"), 0.0, upper, given.get("jac"), given.get("hess")
    )
    return NonlinearBlock(constraint, name, domain, steps, args)


def _arguments(fun: Any, args: Any) -> Any:
    """SciPy unpacks any sequence. A function that cannot take an array's entries gets it whole."""
    if isinstance(args, list | tuple):
        return tuple(args)
    if isinstance(args, str | Mapping) or not np.iterable(args):
        return args
    entries = tuple(args)
    with contextlib.suppress(ValueError):  # a built-in function may have no signature
        try:
            inspect.signature(fun).bind(None, *entries)
        except TypeError:
            return args
    return entries


def blocks_of(
    constraints: Any, domain: BoundedDomain, steps: DifferenceSteps | None
) -> list[Block]:
    if constraints is None:
        return []
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    blocks: list[Block] = []
    for k, given in enumerate(constraints):
        name = f"constraints[{k}]"
        if isinstance(given, LinearConstraint):
            blocks.append(LinearBlock(given, name, domain))
        elif isinstance(given, NonlinearConstraint):
            blocks.append(NonlinearBlock(given, name, domain, steps))
        elif isinstance(given, Mapping):
            blocks.append(_from_dict(given, name, domain, steps))
        else:
            kinds = "a LinearConstraint, a NonlinearConstraint or a dict"
            raise ModelError(f"{name} must be {kinds}, not {type(given).__name__}")
    return blocks
