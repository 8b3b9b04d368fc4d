"""The interface of a factorisation back end."""

import math
from abc import ABC, abstractmethod

from lsopt.arrays import Floats
from lsopt.core.sparsity import Pattern


class Declined(Exception):
    """The back end leaves this pattern to the next one, which is faster on it."""


class Factoriser(ABC):
    """Of a symmetric matrix: it takes the lower triangle, with every diagonal entry present."""

    name: str
    pivots = False
    is_stable = True  # False if the pivots of the last factorisation have failed
    # False if a factorisation only tells whether the matrix is positive definite.
    counts_inertia = True

    operations = math.nan  # of one factorisation, where the back end can tell

    @abstractmethod
    def __init__(self, pattern: Pattern) -> None: ...

    @abstractmethod
    def factor(self, values: Floats, expected: int) -> int | None:
        """The number of negative eigenvalues, or None after a breakdown.

        It may stop, and leave no usable factors, once it has found more than `expected`.
        """

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats: ...
