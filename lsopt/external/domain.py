"""The start and the bounds, in any of SciPy's forms."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from lsopt.arrays import Floats
from lsopt.errors import ModelError
from lsopt.external.calls import real_array


class BoundedDomain(NamedTuple):
    start: Floats
    lower: Floats
    upper: Floats
    scales: Floats  # for difference steps; overwritten as the solve measures them

    @property
    def n(self) -> int:
        return len(self.start)

    @property
    def probes(self) -> list[Floats]:
        """The start and a point near it: a sparse matrix often omits entries that are 0 at one."""
        x = np.fmin(np.fmax(self.start, self.lower), self.upper)
        step = np.where(x == 0, 1.0, np.abs(x)) * np.random.default_rng(0).uniform(
            1e-4, 1e-3, self.n
        )
        nearby = np.where(x + step <= self.upper, x + step, np.maximum(x - step, self.lower))
        return [x, nearby]


def limits(given: Any, size: int, name: str) -> Floats:
    values = real_array(given, name)
    if values.ndim > 1 or values.size not in (1, size):
        raise ModelError(f"{name} must have 1 or {size} entries, not shape {values.shape}")
    return np.broadcast_to(values, size).copy()


def domain_of(x0: Any, bounds: Any) -> BoundedDomain:
    start = np.atleast_1d(real_array(x0, "x0"))
    if start.ndim > 1 or not start.size:
        raise ModelError(f"x0 must be a vector with at least one entry, not shape {start.shape}")
    if not np.isfinite(start).all():
        raise ModelError(f"x0[{np.isfinite(start).argmin()}] is not a finite number")
    lower: Any = -np.inf
    upper: Any = np.inf
    if isinstance(bounds, Bounds):
        lower, upper = bounds.lb, bounds.ub
    elif bounds is not None:
        try:
            bounds = list(bounds)  # it may be an iterator
            lower = [-np.inf if low is None else low for low, _ in bounds]
            upper = [np.inf if high is None else high for _, high in bounds]
        except (TypeError, ValueError):
            raise ModelError("bounds must be a Bounds or a sequence of (min, max) pairs") from None
    n = len(start)
    return BoundedDomain(start, limits(lower, n, "bounds"), limits(upper, n, "bounds"), np.ones(n))
