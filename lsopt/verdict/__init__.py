"""What may be claimed of a point. These functions keep no state.

A size is a guess, so every claim needs evidence that no size can change: a sum beside its own
terms, a Newton step, or the model's values at other points.

A point is a solution, to a tolerance, if:

1. its residuals are within the tolerance, relative to their sizes (residuals.py);
2. one more Newton step would gain no visible share of the objective (forecast.py),
3. and would move no variable by a visible share of its value (settled.py),
4. other than those whose answer is zero (traces.py);
5. no variable or row owes its pass to larger terms elsewhere (settled.py);
6. no direction of negative or zero curvature leads to a lower feasible point (curvature.py);
7. and no feasible point that the solve has passed is visibly better (optimality.py).

infeasibility.py and divergence.py hold the other two claims. docs/results.md says this for users.
"""
