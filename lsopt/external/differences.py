"""Derivatives that an external function does not give."""

from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats, Mask

# Relative steps for a central difference: of exact values, and of values that are differences.
STEP, NESTED_STEP = 6e-6, 2.5e-3
LEAST_SCALE, NESTED_LEAST_SCALE = 0.1, 0.006  # of an argument, for its step


def differenced(
    lower_order: Callable[[Floats], Floats],
    numbers: Floats,
    fixed: Mask,
    order: int,
    is_nested: bool = False,
) -> Floats:
    """A gradient or a packed Hessian for each row of arguments. Fixed ones are never moved."""
    calls, k = numbers.shape
    share, least = (NESTED_STEP, NESTED_LEAST_SCALE) if is_nested else (STEP, LEAST_SCALE)
    derivatives = np.zeros((calls, k, 1 if order == 1 else k))
    for j in np.flatnonzero(~fixed):
        step = share * np.maximum(np.abs(numbers[:, [j]]), least)
        ahead, behind = (lower_order(numbers + sign * step * np.eye(k)[j]) for sign in (1, -1))
        derivative = (ahead - behind) / (2 * step)
        if not np.isfinite(derivative).all():  # at the edge of the domain, use the side that exists
            here = lower_order(numbers)
            one_sided = np.where(np.isfinite(ahead), ahead - here, here - behind) / step
            derivative = np.where(np.isfinite(derivative), derivative, one_sided)
        derivatives[:, j] = derivative
    if order == 1:
        return derivatives[:, :, 0]
    rows, columns = np.tril_indices(k)
    return (derivatives[:, rows, columns] + derivatives[:, columns, rows]) / 2
