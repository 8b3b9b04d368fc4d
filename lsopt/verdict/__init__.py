"""What may be claimed of a point. These functions keep no state.

A point is a solution, to a tolerance, if:

1. its residuals are within the tolerance, relative to their sizes (residuals.py);
2. one more Newton step would gain no visible share of the objective (forecast.py),
3. and would move no variable by a visible share of its value (optimality.py),
4. other than those whose answer is zero (traces.py);
5. and no feasible point that the solve has passed is visibly better (optimality.py).

A method that is told so goes on to test the curvature. docs/results.md says all this for users.
"""
