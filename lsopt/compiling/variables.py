"""The present values and bounds of a model's variables, read again for every solve."""

import functools
import math
from collections.abc import Iterable, Iterator
from operator import is_
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.base.global_set import GlobalSetBase
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from lsopt.arrays import Floats, Indices, Mask
from lsopt.errors import ModelError
from lsopt.result import Finding

_FIELDS = {"_lb", "_ub", "_domain", "_value", "_fixed", "_stale"}


def are_same(first: list[Any], second: list[Any]) -> bool:
    return len(first) == len(second) and all(map(is_, first, second))


def outside_bounds(fixed: list[Any]) -> list[Finding]:
    findings = []
    for variable in fixed:
        lower, upper = variable.bounds
        excess = max(
            0 if lower is None else lower - variable.value,
            0 if upper is None else variable.value - upper,
        )
        if excess > 1e-8:
            detail = f"is fixed at {variable.value:.6g}, outside its bounds ({lower}, {upper})"
            findings.append(Finding("variable", variable.name, excess, detail))
    return findings


@functools.cache
def _has_fields(kind: type) -> bool:
    if not (issubclass(kind, VarData) and set(VarData.__slots__) >= _FIELDS):
        return False
    return all(getattr(kind, name) is getattr(VarData, name) for name in ("value", "set_value"))


class PyomoVariables:
    """Pyomo's properties cost more than a re-solve, so its fields are used where they are known."""

    def __init__(self, variables: list[Any]) -> None:
        self._variables = variables
        self._stated = list[Any]()
        self._has_fields = all(map(_has_fields, set(map(type, variables))))
        self._moving: Iterable[int] = ()
        self._bounds = np.zeros((2, len(variables)))
        self._is_integer = np.zeros(len(variables), bool)

    def are_fixed(self) -> list[bool]:
        if self._has_fields:
            return [variable._fixed for variable in self._variables]
        return [variable.fixed for variable in self._variables]

    def values(self) -> tuple[Floats, Mask]:
        """With zero for each that has none, and which have one."""
        if self._has_fields:
            numbers = [variable._value for variable in self._variables]
        else:
            numbers = [variable.value for variable in self._variables]
        values = np.array(numbers, float)  # None becomes NaN
        has_value = values == values
        if np.count_nonzero(has_value) < len(numbers):
            has_value = np.array([number is not None for number in numbers])
            values[~has_value] = 0.0
        return values, has_value

    def set_values(self, x: Floats) -> None:
        if not self._has_fields:
            for variable, number in zip(self._variables, x.tolist(), strict=True):
                variable.set_value(number, True)
            return
        StaleFlagManager.mark_all_as_stale()
        fresh = StaleFlagManager.get_flag(0)
        for variable, number in zip(self._variables, x.tolist(), strict=True):
            variable._value, variable._stale = number, fresh

    def bounds(self) -> tuple[Floats, Floats, Indices]:
        """The lower and the upper ones, and which variables are integers."""
        for j in self._possibly_changed():
            variable = self._variables[j]
            lower, upper = variable.bounds
            self._bounds[0, j] = -math.inf if lower is None else lower
            self._bounds[1, j] = math.inf if upper is None else upper
            self._is_integer[j] = not variable.is_continuous()
            if self._is_integer[j] and not variable.is_integer():
                raise ModelError(f"the domain of {variable.name} is neither real nor integer")
        return self._bounds[0].copy(), self._bounds[1].copy(), self._is_integer.nonzero()[0]

    def stated_bounds(self) -> Iterator[tuple[int, Any, Any]]:
        """The variables whose bounds may be expressions, each with those two.

        A bound is None where the domain's own is tighter.
        """
        for j in self._possibly_changed():
            variable = self._variables[j]
            lower, upper = variable._lb, variable._ub
            if lower.__class__ not in native_types and value(lower) != variable.lb:
                lower = None
            if upper.__class__ not in native_types and value(upper) != variable.ub:
                upper = None
            yield j, lower, upper

    def _possibly_changed(self) -> Iterable[int]:
        if not self._has_fields:
            return range(len(self._variables))
        variables = self._variables
        if not (self._stated and self._is_as_stated()):
            lower = [variable._lb for variable in variables]
            upper = [variable._ub for variable in variables]
            self._stated = [lower, upper, [variable._domain for variable in variables]]
            self._moving = self._read_plain_bounds(*self._stated)
        return self._moving

    def _is_as_stated(self) -> bool:
        for variable, lower, upper, domain in zip(self._variables, *self._stated, strict=True):
            if not (variable._lb is lower and variable._ub is upper and variable._domain is domain):
                return False
        return True

    def _read_plain_bounds(
        self, lower: list[Any], upper: list[Any], domains: list[Any]
    ) -> list[int]:
        """All at once. Returns the variables that need more, such as those with an expression."""
        distinct = dict(zip(map(id, domains), domains, strict=True))
        of_domains = np.array([_limits(domain) for domain in distinct.values()]).reshape(-1, 2)
        if len(distinct) > 1:
            place = dict(zip(distinct, range(len(distinct)), strict=True))
            of_domains = of_domains[list(map(place.__getitem__, map(id, domains)))]
        self._bounds[0] = np.maximum(_plain(lower, -math.inf), of_domains[:, 0])
        self._bounds[1] = np.minimum(_plain(upper, math.inf), of_domains[:, 1])
        self._is_integer.fill(False)
        is_plain = (self._bounds[0] < math.inf) & (self._bounds[1] > -math.inf)
        moving: list[int] = (~is_plain).nonzero()[0].tolist()
        return moving


def _plain(bounds: list[Any], missing: float) -> list[float]:
    """NaN for one that is not a plain number."""
    return [
        missing if bound is None else bound if bound.__class__ in native_numeric_types else math.nan
        for bound in bounds
    ]


def _limits(domain: Any) -> tuple[float, float]:
    """NaN unless it is a real interval that cannot change."""
    if not isinstance(domain, GlobalSetBase) or domain.get_interval()[2] != 0:
        return math.nan, math.nan
    lower, upper = domain.bounds()
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
