"""What may be claimed of a point. These functions keep no state.

The termination test (optimality.py) has three conditions:

1. the componentwise backward error of the KKT equations is small (backward_error.py);
2. the Newton step is small, in the objective and in each variable (decrement.py, newton_step.py);
3. no feasible point nearby is lower (curvature.py, degeneracy.py and plateau.py).

Its scales come from the point and the user's factors (scales.py). It costs a factorisation, so it
is made only where the residuals in the log (residuals.py) are within the tolerance.

infeasibility.py and divergence.py hold the other two claims. docs/termination.md has the formulas.
"""
