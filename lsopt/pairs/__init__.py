"""Complementarity: each pair's gap, its branches, and the method for the penalised problem."""
