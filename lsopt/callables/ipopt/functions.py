"""cyipopt's callbacks as the functions of a Problem.

A caller may keep state: CVXPY's derivatives ignore x, and use the point of the last values.
So the calls at a point come in Ipopt's order, with none at another point between them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.core.problem import Functions, Supplied
from lsopt.core.sparsity import Matrix, Pattern, add_at, check_size
from lsopt.errors import ModelError
from lsopt.explain.ipopt_codes import BAD_HESSIAN, BAD_JACOBIAN, BAD_VALUES
from lsopt.hessian.differences import lagrangian_gradient, products_by_differences
from lsopt.runtime import memory

POINTS_KEPT = 16  # a search often settles for an earlier trial, and probes come between


class Callbacks(NamedTuple):
    """Those that are not given are None."""

    objective: Any
    gradient: Any
    constraints: Any
    jacobian: Any
    jacobianstructure: Any
    hessian: Any
    hessianstructure: Any
    intermediate: Any


class BadCallback(ModelError):
    """cyipopt answers these with a status, and not with an exception."""

    def __init__(self, text: str, code: int) -> None:
        super().__init__(text)
        self.code = code


class Structure(NamedTuple):
    pattern: Pattern
    position: Ints  # of each of the callback's values; repeats add up

    def is_like(self, other: "Structure | None") -> bool:
        if other is None:
            return False
        own, others = (
            (each.position, each.pattern.indptr, each.pattern.indices) for each in (self, other)
        )
        return all(map(np.array_equal, own, others))


def jacobian_structure(calls: Callbacks, n: int, m: int) -> Structure:
    if m and calls.jacobianstructure:
        return _structure(calls.jacobianstructure(), (m, n), "jacobianstructure", BAD_JACOBIAN)
    _require_dense(m * n, "a Jacobian without jacobianstructure")
    rows, columns = np.indices((m, n)).reshape(2, -1)
    return Structure(*Pattern.from_entries(rows, columns, (m, n)))


def hessian_structure(calls: Callbacks, n: int) -> Structure:
    if not (calls.hessian and calls.hessianstructure):
        _require_dense(n * (n + 1) // 2, "a Hessian without hessianstructure")
        return Structure(*Pattern.from_entries(*np.tril_indices(n), (n, n)))
    found = _structure(calls.hessianstructure(), (n, n), "hessianstructure", BAD_HESSIAN)
    if (found.pattern.rows < found.pattern.indices).any():
        raise BadCallback("hessianstructure has an entry above the diagonal", BAD_HESSIAN)
    return found


def _require_dense(entries: int, what: str) -> None:
    check_size(entries, what)
    memory.require(48 * entries, what)


def _structure(given: Any, shape: tuple[int, int], name: str, code: int) -> Structure:
    try:
        rows, columns = (np.asarray(part).ravel().astype(np.int64) for part in given)
    except (TypeError, ValueError):
        raise BadCallback(f"{name} must return an array of rows and one of columns", code) from None
    if len(rows) != len(columns):
        raise BadCallback(f"{name} returned {len(rows)} rows and {len(columns)} columns", code)
    if ((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])).any():
        raise BadCallback(f"{name} has an entry outside a matrix of shape {shape}", code)
    return Structure(*Pattern.from_entries(rows, columns, shape))


def is_evaluation_error(error: ArithmeticError) -> bool:
    """By its name, since it may be that of a cyipopt which was imported first."""
    return any(kind.__name__ == "CyIpoptEvaluationError" for kind in type(error).__mro__)


class IpoptFunctions(Functions):
    is_symbolic = False

    def __init__(self, calls: Callbacks, jacobian: Structure, hessian: Structure | None) -> None:
        self._calls, self.structures = calls, (jacobian, hessian)
        self._jacobian, self._hessian = jacobian, hessian
        self._m, self._n = jacobian.pattern.shape
        self.has_hessian = hessian is not None
        self.differences_hessian = self.has_hessian and not calls.hessian
        self.has_hessian_product = self.has_hessian and not self._m
        self.begin(np.zeros(0), np.zeros(0))

    def begin(self, lower: Floats, upper: Floats) -> None:
        """A solve, within these bounds. The caller's data may have changed since the last."""
        self._bounds, self._scales = (lower, upper), np.ones(self._n)
        self._known: dict[bytes, dict[str, Floats]] = {}
        self._point, self._called = b"", set[str]()  # where the caller is, and what it has done
        self._last_hessian = b"", np.zeros(0)

    def _call(self, name: str, size: int, x: Floats, *more: Any) -> Floats:
        try:
            result = getattr(self._calls, name)(x.copy(), *more)
        except ArithmeticError as error:
            if not is_evaluation_error(error):
                raise
            return np.full(size, np.nan)
        try:
            values = np.array(result, np.float64).ravel()
        except (TypeError, ValueError):
            result = None
        if result is None or len(values) != size:
            got = "no numbers" if result is None else len(values)
            raise BadCallback(f"{name} must return {size} values, but returned {got}", BAD_VALUES)
        return values

    def _result(self, name: str, x: Floats, is_needed_anew: bool = False) -> Floats:
        """A result that is known is asked for again only if the caller has since moved on."""
        point = x.tobytes()
        known = self._known.get(point)
        if known is None:
            known = self._known[point] = {}
            if len(self._known) > POINTS_KEPT:
                del self._known[next(iter(self._known))]
        is_current = point == self._point and name in self._called
        if name in known and (is_current or not is_needed_anew):
            return known[name]
        if name in _VALUES_OF:
            self._result(_VALUES_OF[name], x, is_needed_anew=True)
        if point != self._point:
            self._point, self._called = point, set()
        known[name] = self._evaluated(name, x)
        self._called.add(name)
        return known[name]

    def _evaluated(self, name: str, x: Floats) -> Floats:
        if name == "jacobian":
            return _summed(self._jacobian, self._call(name, len(self._jacobian.position), x))
        return self._call(name, {"objective": 1, "gradient": self._n}.get(name, self._m), x)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian.pattern

    @property
    def hessian_pattern(self) -> Pattern:
        assert self._hessian
        return self._hessian.pattern

    @property
    def linear_constraints(self) -> Mask:
        return np.zeros(self._m, np.bool_)

    def objective(self, x: Floats) -> float:
        return self._result("objective", x).item()

    def gradient(self, x: Floats) -> Floats:
        return self._result("gradient", x)

    def constraints(self, x: Floats) -> Floats:
        return self._result("constraints", x) if self._m else np.zeros(0)

    def jacobian(self, x: Floats) -> Floats:
        return self._result("jacobian", x) if self._m else np.zeros(0)

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        key = np.concatenate((x, y, [weight])).tobytes()
        if key != self._last_hessian[0]:
            source = self._differenced if self.differences_hessian else self._given
            self._last_hessian = key, source(x, y, weight)
        return self._last_hessian[1]

    def _given(self, x: Floats, y: Floats, weight: float) -> Floats:
        assert self._hessian
        for name in ("gradient",) * bool(weight) + ("jacobian",) * bool(self._m):
            self._result(name, x, is_needed_anew=True)
        values = self._call("hessian", len(self._hessian.position), x, y.copy(), weight)
        return _summed(self._hessian, values)

    def _differenced(self, x: Floats, y: Floats, weight: float) -> Floats:
        gradient = partial(lagrangian_gradient, self, y=y, weight=weight)
        product = products_by_differences(gradient, x, self._bounds, self._scales, 0.0)
        lower, upper = self._bounds
        matrix = np.zeros((self._n, self._n))
        for j in np.flatnonzero(lower < upper):
            sign = 1.0 if upper[j] - x[j] >= x[j] - lower[j] else -1.0
            matrix[j] = sign * product(sign * (np.arange(self._n) == j))
        pattern = self.hessian_pattern
        return np.asarray((matrix + matrix.T)[pattern.rows, pattern.indices] / 2)

    def use_scales(self, variables: Floats) -> None:
        self._scales = variables.copy()

    def supplied(self, x: Floats) -> list[Supplied]:
        pattern, weights = self.jacobian_pattern, np.linspace(1, 2, self._m)

        def values(at: Floats) -> Floats:
            return self._result("objective", at)

        def times_gradient(at: Floats) -> Callable[[Floats], Floats]:
            return self.gradient(at)[None].dot

        def times_jacobian(at: Floats) -> Callable[[Floats], Floats]:
            return Matrix(pattern, self.jacobian(at)).dot

        def times_hessian(at: Floats) -> Callable[[Floats], Floats]:
            return partial(self.hessian_pattern.symmetric_dot, self.hessian(at, weights))

        at = partial(
            Supplied, x=x, lower=self._bounds[0], upper=self._bounds[1], scales=self._scales
        )
        found = [at("gradient", values, times_gradient, entry="x[{1}]".format, of_objective=True)]
        if self._m:
            entry = "row {} by x[{}]".format
            found.append(at("jacobian", self.constraints, times_jacobian, entry=entry))
        if self._hessian and not self.differences_hessian:
            second = "hessian", partial(lagrangian_gradient, self, y=weights), times_hessian
            found.append(at(*second, entry="x[{}] and x[{}]".format, order=2, of_objective=True))
        return found


_VALUES_OF = {"gradient": "objective", "jacobian": "constraints"}


def _summed(structure: Structure, values: Floats) -> Floats:
    sums = np.zeros(structure.pattern.nnz)
    add_at(sums, structure.position, values)
    return sums
