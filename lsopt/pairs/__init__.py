"""Complementarity: each pair's gap, its branches, and the smooth problem that relaxes them all."""
