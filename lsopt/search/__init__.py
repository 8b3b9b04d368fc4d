"""Many smooth solves of one compiled model: for integer variables, and from several starts.

subproblems.py   runs each solve, silently and within the user's limits
starts.py        tries several starts
integers.py      runs the two methods below, and says what may be claimed
outer.py         outer approximation
tree.py          branch and bound
state.py         keeps the best whole solution, the bound, and the log
relaxation.py    holds the two below
master.py        the linear relaxation, in HiGHS, over the terms of terms.py
propagation.py   tightens bounds by the linear constraints

Objectives are those of the minimised form.
"""
