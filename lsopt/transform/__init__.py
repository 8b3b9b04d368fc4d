"""The links between the user's problem and the one that a method sees, in the chain's order:

branches.py, penalised.py   complementarity pairs become bounds, or products that are paid for
lifted.py                   wide sums and kinks get variables of their own
reductions.py               simple rows become bounds
fixed.py                    fixed variables and free rows are taken out
scaled.py                   everything is divided by its size
"""
