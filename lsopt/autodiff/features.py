"""Which kinds of operation a graph has, so that the analyses of the others need not run."""

from lsopt.arrays import Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.autodiff.terms import Trees
from lsopt.jit import kernel

KINK, JUMP, LOGARITHM, FRACTIONAL_POWER, SQUARE_ROOT = (1 << bit for bit in range(5))


def features_of(graph: Graph, trees: Trees) -> int:
    return _features(graph.tokens, graph.numbers, trees.end)


@kernel
def _features(tokens: Tokens, numbers: Floats, end: Ints) -> int:
    found = 0
    for token in range(tokens.length):
        op, exponent = tokens.op[token], 1.0
        if op == ops.SQRT:
            exponent = 0.5
        elif op == ops.POW and tokens.op[end[token + 1]] == ops.NUMBER:
            exponent = numbers[tokens.argument[end[token + 1]]]
        elif ops.ABS <= op <= ops.MAX:
            found |= KINK
        elif ops.LT <= op <= ops.SIGN or op == ops.IF:
            found |= JUMP
        elif op == ops.LOG or op == ops.LOG10:
            found |= LOGARITHM
        if exponent != 1.0 and exponent % 1 != 0:
            found |= FRACTIONAL_POWER | SQUARE_ROOT * (exponent == 0.5)
    return found
