"""The augmented system by conjugate gradients, for a Hessian whose factor would fill in.

The preconditioner is the CG path's: the same system with the Hessian's diagonal in its place.
"""

from itertools import islice

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.sparsity import Pattern
from lsopt.linalg.conjugate import Residual, conjugate_directions
from lsopt.linalg.formulation import CondensedForm, KktForm, dense_rows
from lsopt.linalg.supernodal import Supernodal

MAX_STEPS = 300
TOLERANCE = 1e-5  # the refinement of the solve asks again for more
# A random residual has a share of about 1/√n along any one direction. Conjugate gradients cannot
# shrink that share, if it curves downward, without meeting negative curvature.
PROBE_TOLERANCE = 1e-2
LEAST_DIAGONAL = 1e-10  # of the equilibrated matrix


class Iterative(KktForm):
    name, pivots, regularisation = "conjugate gradients", False, 1e-10

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        self._patterns, (self._m, self._n) = (hessian, jacobian), jacobian.shape
        diagonal = Pattern.diagonal(self._n)
        self._guess = (
            CondensedForm(diagonal, jacobian, dense_rows(diagonal, jacobian), Supernodal)
            if self._m
            else None
        )

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        """Nothing large is factorised: a solve from a random residual tells the inertia."""
        self._blocks = hessian, jacobian, primal
        diagonal = self._patterns[0].diagonal_of(hessian) + primal
        self._diagonal = np.maximum(np.abs(diagonal), LEAST_DIAGONAL)
        if self._guess and self._guess.factor(self._diagonal, jacobian, 0 * primal, dual) != 0:
            return None
        probe = np.random.default_rng(0).standard_normal(self._n) * np.sqrt(self._diagonal)
        return self._iterate(np.pad(probe, (0, self._m)), PROBE_TOLERANCE / self._n**0.5)[1]

    def solve(self, rhs: Floats) -> Floats:
        if not self._guess:
            return self._iterate(rhs, TOLERANCE)[0]
        onto_constraints = self._guess.solve(np.pad(rhs[self._n :], (self._n, 0)))
        left = np.pad(rhs[: self._n], (0, self._m)) - self._top_product(onto_constraints)
        return onto_constraints + self._iterate(left, TOLERANCE)[0]

    def _top_product(self, vector: Floats) -> Floats:
        """The bottom rows hold already: every direction comes from the preconditioner."""
        (of_hessian, of_jacobian), (hessian, jacobian, primal) = self._patterns, self._blocks
        x = vector[: self._n]
        top = of_hessian.symmetric_dot(hessian, x) + primal * x
        if not self._m:
            return top
        return np.pad(top + of_jacobian.transposed_dot(jacobian, vector[self._n :]), (0, self._m))

    def _precondition(self, vector: Floats) -> Residual:
        return Residual(
            vector, self._guess.solve(vector) if self._guess else vector / self._diagonal
        )

    def _iterate(self, rhs: Floats, tolerance: float) -> tuple[Floats, int | None]:
        """Also 0 if it converged, 1 if it met negative curvature, and otherwise None."""
        solution, steps, first = np.zeros(len(rhs)), 0, self._precondition(-rhs)
        segments = conjugate_directions(self._top_product, self._precondition, first, tolerance)
        for segment in islice(segments, MAX_STEPS):
            if segment.curvature <= 0:
                return solution, 1
            solution, steps = solution + segment.length * segment.direction, steps + 1
        return solution, 0 if steps < MAX_STEPS else None
