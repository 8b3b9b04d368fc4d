"""The residuals of an objective that is a weighted sum of squares."""

import numpy as np

from lsopt.arrays import Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph
from lsopt.autodiff.reach import varying
from lsopt.autodiff.terms import Trees, children
from lsopt.errors import ModelError

_LINEAR = ops.SUM, ops.ADD, ops.SUB, ops.NEG


def residual_roots(graph: Graph, trees: Trees) -> Ints:
    """The tokens of what is squared, other than plain variables. r * r counts as a square."""
    tokens, varies = graph.tokens, varying(graph, trees)

    def resolved(token: int) -> int:
        while tokens.op[token] == ops.DEFINED:
            token = int(tokens.argument[token])
        return token

    waiting, seen, roots = graph.objective.root.tolist(), set[int](), set[int]()
    while waiting:
        if (token := resolved(waiting.pop())) in seen or not varies[token]:
            continue
        seen.add(token)
        op, operands = tokens.op[token], children(tokens, trees, token)
        moving = [operand for operand in operands if varies[operand]]
        if (
            op in _LINEAR
            or op == ops.MUL
            and len(moving) == 1
            or op == ops.DIV
            and moving == operands[:1]
        ):
            waiting += moving
        elif op in (ops.SQUARE, ops.MUL) or op == ops.POW and _is_two(graph, resolved(operands[1])):
            roots.update(map(resolved, moving))
        elif op != ops.VARIABLE:
            raise ModelError(
                "hessian=gauss_newton needs an objective that is a sum of squares, "
                f"but this one has a term with {ops.NAMES[op]}"
            )
    if not roots:
        raise ModelError("hessian=gauss_newton needs the squares to stand in the objective itself")
    return np.array(sorted(root for root in roots if tokens.op[root] != ops.VARIABLE), np.int32)


def _is_two(graph: Graph, token: int) -> bool:
    _, op, argument, _ = graph.tokens
    return op[token] in (ops.NUMBER, ops.PARAMETER) and graph.numbers[argument[token]] == 2
