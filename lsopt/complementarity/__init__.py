"""Models with complementarity conditions, as a series of smooth ones.

search.py      relaxes the conditions, finishes on a branch, and tries its neighbours
penalised.py   the relaxation, in which the objective pays for the products
homotopy.py    the interior-point method on that relaxation
on_branch.py   the model with one side of each condition at zero
branches.py    where a point stands in each condition
"""
