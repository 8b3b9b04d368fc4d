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
    _spread(tokens, np.empty(tokens.length + 1, np.int32), where, of_variables)
    return of_variables


def format_order(where: Ints, is_integer: Mask) -> Indices:
    """Nonlinear in both, in constraints, in objectives, or linear; in each, the integers last."""
    return (2 * _GROUP[where] + is_integer).argsort(kind="stable")


@kernel
def _spread(tokens: Tokens, start: Ints, where: Ints, of_variables: Ints) -> None:
    """From the last tree back, since each comes after those that it refers to."""
    count, due, start[0] = 0, 1, 0
    for token in range(tokens.length):
        due += tokens.arity[token] - 1
        if due == 0:
            count, due = count + 1, 1
            start[count] = token + 1
    for tree in range(count - 1, -1, -1):
        for token in range(start[tree], start[tree + 1]):
            if tokens.op[token] == ops.DEFINED:
                where[tokens.argument[token]] |= where[start[tree]]
            elif tokens.op[token] == ops.VARIABLE:
                of_variables[tokens.argument[token]] |= where[start[tree]]
