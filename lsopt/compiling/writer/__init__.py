"""A Pyomo model as an NL model: by lsopt's own writer, or else by Pyomo's.

choice.py        which writer runs
own.py           the steps of our writer, in order
nodes.py         what each class of node means
walk.py          Pyomo's trees as flat arrays
inlining.py      named expressions, copied to their uses or kept as trees of their own
constants.py     constants folded, and terms with a factor of zero dropped
linear_terms.py  each function as its linear terms, its constant, and the rest
numbering.py     the distinct variables and parameters, in the order of Pyomo's writer
ordering.py      the order that the NL format gives variables
pyomos.py        the way through Pyomo's writer and its text

The files with kernels import nothing of Pyomo, which is absent while the package is built.
"""
