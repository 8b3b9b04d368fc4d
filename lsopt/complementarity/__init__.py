"""Models with complementarity conditions, as a series of smooth ones.

search.py      relaxes the conditions, finishes on a branch, and tries its neighbours
penalised.py   the relaxation, with a penalty on the complementarity products
homotopy.py    the interior-point method on that relaxation
on_branch.py   the model with one side of each condition at zero
branches.py    which side of each condition is zero at a point
"""
