"""External functions: AMPL function libraries, and Pyomo's Python callbacks."""
