"""lsopt.minimize on Python functions: with no derivatives, with constraints, and at scale."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, OptimizeResult, rosen, rosen_der

import lsopt


def show(title: str, result: OptimizeResult) -> None:
    print(f"{title}: f = {result.fun:.6g} by {result.method} in {result.nit} iterations.")
    print(f"  {result.message}")


show("Values only", lsopt.minimize(rosen, [-1.2, 1.0]))

disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
show("On the unit disc", lsopt.minimize(rosen, [0.0, 0.0], jac=rosen_der, constraints=disc))

# The smoothest curve through every 50th of 100,000 points.
n = 100_000
difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
selection, heights = sparse.eye_array(n, format="csr")[::50], 20 * np.sin(np.arange(n // 50))
curve = lsopt.minimize(
    lambda x: np.cosh(difference @ x).sum(),
    np.zeros(n),
    jac=lambda x: difference.T @ np.sinh(difference @ x),
    hess=lambda x: difference.T @ sparse.diags_array(np.cosh(difference @ x)) @ difference,
    constraints=LinearConstraint(selection, heights, heights),
)
show("Sparse, with linear equalities", curve)
