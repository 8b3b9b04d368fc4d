"""Presolve: simple constraints become bounds.

reductions.py    the link of the chain
propagation.py   follows forced values to their end, by the kernel in work_list.py
linear_part.py   the constraints that are linear in the free variables
duplicates.py    those among them that are multiples of others
postsolve.py     the multipliers of the constraints as written
"""
