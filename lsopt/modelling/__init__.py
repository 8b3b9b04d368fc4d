"""What users call on their Pyomo models, beside the solver: `minimax` and `sweep`."""
