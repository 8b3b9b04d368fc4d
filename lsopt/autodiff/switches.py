"""Terms that a parameter at zero switches off, as it would in Pyomo's own writer."""

import math

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.autodiff.terms import Trees, tree_starts
from lsopt.jit import helper, kernel


def switched_off(graph: Graph, trees: Trees) -> Ints:
    """The subtrees that are zero at present, but would be undefined somewhere if evaluated.

    Plain products are left in, so that a parameter can pass through zero without a recompilation.
    """
    if not len(graph.parameters):
        return graph.parameters
    starts, length = tree_starts(trees), graph.tokens.length
    value, risky = np.empty(length), np.zeros(length, np.int32)
    _fold(graph.tokens, graph.numbers, trees.end, len(starts), starts, value, risky)
    return np.flatnonzero((value == 0) & (risky != 0)).astype(np.int32)


@helper
def _constant(op: int, a: float, b: float) -> float:
    """NaN stands for anything that is not known to be constant."""
    if op == ops.MUL:
        return 0.0 if a == 0.0 or b == 0.0 else a * b
    if op == ops.DIV:
        return math.nan if b == 0.0 else 0.0 if a == 0.0 else a / b
    if op == ops.ADD or op == ops.SUB:
        return a + b if op == ops.ADD else a - b
    if op == ops.NEG:
        return -a
    keeps_zero = op == ops.SQRT or op == ops.SQUARE or op == ops.ABS or (op == ops.POW and b > 0.0)
    return 0.0 if a == 0.0 and keeps_zero else math.nan


@kernel
def _fold(
    tokens: Tokens, numbers: Floats, end: Ints, trees: int, starts: Ints, value: Floats, risky: Ints
) -> None:
    for tree in range(trees):
        for token in range(end[starts[tree]] - 1, starts[tree] - 1, -1):
            op, child, last, total = tokens.op[token], token + 1, token + 1, 0.0
            risky[token] = op == ops.DIV or op == ops.SQRT or op == ops.CALL or op >= ops.POW
            for _ in range(tokens.arity[token]):
                risky[token] |= risky[child]
                total, last, child = total + value[child], child, end[child]
            if op == ops.NUMBER or op == ops.PARAMETER:
                value[token] = numbers[tokens.argument[token]]
            elif op == ops.DEFINED:
                value[token], risky[token] = value[tokens.argument[token]], 1
            elif op == ops.SUM:
                value[token] = total
            elif tokens.arity[token]:
                value[token] = _constant(op, value[token + 1], value[last])
            else:
                value[token] = math.nan
