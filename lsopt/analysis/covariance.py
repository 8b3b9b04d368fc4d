"""The inverse of the reduced Hessian, for some of the variables."""

from typing import NamedTuple

import numpy as np

from lsopt.analysis.sensitivity import Linearisation
from lsopt.core.arrays import Floats, Indices, Mask

# The data do not identify a variable if the shift that a singular Hessian needs decides this share
# of its variance, or if the curvature that is left to it is below this share of the largest.
SHIFT_SHARE, LEAST_CURVATURE = 0.01, 1e-9
# Nor if the other variables that were asked for multiply its variance by this much.
LARGEST_INFLATION = 1e7


class Covariance(NamedTuple):
    matrix: Floats
    at_bound: Mask
    unidentified: Mask


def inverse_reduced_hessian(conditions: Linearisation, columns: Indices) -> Covariance:
    matrix, by_shift = np.zeros((len(columns),) * 2), np.zeros(len(columns))
    for k, column in enumerate(columns):
        response = conditions.response_to_force(column)
        matrix[k], by_shift[k] = response[columns], conditions.shift @ response**2
    matrix = (matrix + matrix.T) / 2
    variances = matrix.diagonal().copy()
    is_free = by_shift > SHIFT_SHARE * variances
    is_flat = variances * conditions.stiffness[columns] * LEAST_CURVATURE > 1
    is_collinear = _inflation(matrix, (variances > 0) & ~is_free) > LARGEST_INFLATION
    matrix[is_free], matrix[:, is_free] = np.nan, np.nan
    matrix[is_free, is_free] = np.inf
    # Equalities among the variables make them collinear too, but leave their variances small.
    is_vague = variances * conditions.stiffness[columns] > LARGEST_INFLATION
    return Covariance(
        matrix, conditions.at_bound[columns], is_free | is_flat | is_collinear & is_vague
    )


def _inflation(matrix: Floats, chosen: Mask) -> Floats:
    deviations, inflation = np.sqrt(matrix.diagonal()[chosen]), np.zeros(len(matrix))
    if chosen.any():
        values, vectors = np.linalg.eigh(
            matrix[chosen][:, chosen] / np.outer(deviations, deviations)
        )
        inflation[chosen] = vectors**2 @ (1 / np.maximum(values, 1e-16))
    return inflation
