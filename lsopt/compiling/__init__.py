"""From a Pyomo model to a compiled Problem, and to its new numbers for a re-solve."""
