"""Terms that a parameter at zero switches off, as it would in Pyomo's own writer."""

import math

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.autodiff.terms import Trees
from lsopt.jit import helper, kernel


def switched_off(graph: Graph, trees: Trees) -> Ints:
    """The subtrees that are zero at present, but would be undefined somewhere if evaluated.

    Plain products are left in, so that a parameter can pass through zero without a recompilation.
    """
    if not len(graph.parameters):
        return graph.parameters
    length = graph.tokens.length
    value, risky, found = np.empty(length), np.empty(length, np.int32), np.empty(length, np.int32)
    return found[: _fold(graph.tokens, graph.numbers, trees.end, value, risky, found)].copy()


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
    tokens: Tokens, numbers: Floats, end: Ints, value: Floats, risky: Ints, found: Ints
) -> int:
    """Returns how many it has found."""
    root = 0
    while root < tokens.length:
        for token in range(end[root] - 1, root - 1, -1):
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
        root = end[root]
    count = 0
    for token in range(tokens.length):
        found[count] = token
        count += value[token] == 0.0 and risky[token] != 0
    return count
