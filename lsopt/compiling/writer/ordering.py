"""The order of variables in an NL model, by where they are nonlinear."""

import numpy as np

from lsopt.arrays import Indices, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Tokens
from lsopt.jit import kernel

IN_OBJECTIVE, IN_CONSTRAINT = 1, 2
# By the sum of those two, for where a variable is nonlinear: its group in the format.
_GROUP = np.array([3, 2, 1, 0])


def nonlinear_in(tokens: Tokens, objectives: Ints, constraints: Ints, n: int) -> Ints:
    """For each variable, whether it is in the trees at these roots."""
    where = np.zeros(tokens.length, np.int32)
    where[objectives] = IN_OBJECTIVE
    where[constraints] = IN_CONSTRAINT
    of_variables = np.zeros(n, np.int32)
    # A tree ends wherever one more token has been read than all the operands that are due.
    due = np.cumsum(tokens.arity - 1, dtype=np.int32)
    start = np.flatnonzero(np.diff(np.minimum.accumulate(np.append(0, due)), prepend=1))
    _spread(tokens, len(start) - 1, start.astype(np.int32), where, of_variables)
    return of_variables


def format_order(where: Ints, is_integer: Mask) -> Indices:
    """Nonlinear in both, in constraints, in objectives, or linear; in each, the integers last."""
    return np.argsort(2 * _GROUP[where] + is_integer, kind="stable")


@kernel
def _spread(tokens: Tokens, count: int, start: Ints, where: Ints, of_variables: Ints) -> None:
    """From the last tree back, since each comes after those that it refers to."""
    for tree in range(count - 1, -1, -1):
        for token in range(start[tree], start[tree + 1]):
            if tokens.op[token] == ops.DEFINED:
                where[tokens.argument[token]] |= where[start[tree]]
            elif tokens.op[token] == ops.VARIABLE:
                of_variables[tokens.argument[token]] |= where[start[tree]]
