"""The links between the user's problem and the one that a method sees, in the chain's order:

lifted.py   wide sums and kinks get variables of their own
presolve/   simple constraints become bounds
cones.py    second-order cones get a convex form
fixed.py    fixed variables and free constraints are taken out
scaled.py   everything is divided by its scale
"""
