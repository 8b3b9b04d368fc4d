"""The coefficients of one constraint that folding has shown to be linear.

They are adjoints, from a reverse sweep over the nodes that still vary. A shared node hands its
adjoint on only when all its uses have added to it, so it is visited once.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.composition import CONSTANT
from lsopt.autodiff.folding import VISITS, Folding, branch_taken
from lsopt.autodiff.graph import Graph
from lsopt.core.sparsity import grouped
from lsopt.jit import helper

VALUE, ERROR, TERMS = range(3)  # of the constant


class LinearForms(NamedTuple):
    """The graph's linear terms by constraint, and the sweep's workspace."""

    n: int
    start: Ints
    slot: Ints  # a variable, or beyond n a number
    coefficient: Floats
    numbers: Floats
    uses: Ints  # by node: those that have yet to add to its adjoint
    adjoint: Floats
    adjoint_error: Floats
    constant: Floats


def linear_forms(graph: Graph) -> LinearForms:
    linear, nodes = graph.constraints.linear, graph.tokens.length + graph.n
    start, order = grouped(linear.row.astype(np.int32), len(graph.constraints.root))
    return LinearForms(
        n=graph.n,
        start=start,
        slot=linear.variable[order].astype(np.int32),
        coefficient=linear.coefficient[order],
        numbers=graph.numbers,
        uses=np.zeros(nodes, np.int32),
        adjoint=np.zeros(nodes),
        adjoint_error=np.zeros(nodes),
        constant=np.zeros(3),
    )


@cache
def no_linear_forms() -> LinearForms:
    ints, floats = np.zeros(0, np.int32), np.zeros(0)
    return LinearForms(0, ints, ints, floats, floats, ints, floats, floats, floats)


@helper
def _is_summand(f: Folding, token: int, child: int) -> bool:
    """A linear token is a weighted sum of these operands. Its others are weights or conditions."""
    op = f.tokens.op[token]
    if op == ops.MUL or op == ops.DIV:
        return bool(f.degree[f.node[child]] != CONSTANT)
    return op != ops.IF or child == branch_taken(f, token)


@helper
def _weight(f: Folding, token: int, child: int) -> tuple[float, float]:
    """Of a summand, and its error."""
    op, is_first = f.tokens.op[token], child == token + 1
    if op == ops.MUL or op == ops.DIV:
        other = f.node[f.end[child] if is_first else token + 1]
        value, error = f.value[other], f.error[other]
        return (value, error) if op == ops.MUL else (1 / value, error / value / value)
    return -1.0 if op == ops.NEG or op == ops.SUB and not is_first else 1.0, 0.0


@helper
def _add_constant(forms: LinearForms, value: float, error: float, terms: float) -> None:
    forms.constant[VALUE] += value
    forms.constant[ERROR] += error + EPSILON * abs(forms.constant[VALUE])
    forms.constant[TERMS] += terms


@helper
def _add(f: Folding, forms: LinearForms, node: int, weight: float, error: float) -> None:
    """Add weight × node to the form. `error` is the weight's."""
    if f.degree[node] == CONSTANT:
        inherited = abs(weight) * f.error[node] + error * abs(f.value[node])
        _add_constant(forms, weight * f.value[node], inherited, abs(weight) * f.terms[node])
    else:
        forms.adjoint[node] += weight
        forms.adjoint_error[node] += error + EPSILON * abs(forms.adjoint[node])


@helper
def _is_inner(f: Folding, node: int) -> bool:
    """Whether it is an operation that varies."""
    return bool(node < f.tokens.length and f.degree[node] != CONSTANT)


@helper
def _count_uses(f: Folding, forms: LinearForms, root: int) -> None:
    f.stack[0], depth = root, 1
    while depth:
        depth -= 1
        token = f.stack[depth]
        child = token + 1
        for _ in range(f.tokens.arity[token]):
            f.counter[VISITS] += 1
            node = f.node[child]
            if _is_summand(f, token, child) and _is_inner(f, node):
                forms.uses[node] += 1
                if forms.uses[node] == 1:
                    f.stack[depth] = node
                    depth += 1
            child = f.end[child]


@helper
def take_adjoint(forms: LinearForms, node: int) -> tuple[float, float]:
    """With its error. It is left at zero for the next constraint."""
    taken = forms.adjoint[node], forms.adjoint_error[node]
    forms.adjoint[node] = forms.adjoint_error[node] = 0.0
    return taken


@helper
def _sweep(f: Folding, forms: LinearForms, root: int) -> None:
    f.stack[0], depth = root, 1
    while depth:
        depth -= 1
        token = f.stack[depth]
        adjoint, adjoint_error = take_adjoint(forms, token)
        child = token + 1
        for _ in range(f.tokens.arity[token]):
            if _is_summand(f, token, child):
                node = f.node[child]
                weight, weight_error = _weight(f, token, child)
                error = abs(adjoint) * weight_error + adjoint_error * abs(weight)
                _add(f, forms, node, adjoint * weight, error)
                if _is_inner(f, node):
                    forms.uses[node] -= 1
                    if forms.uses[node] == 0:
                        f.stack[depth] = node
                        depth += 1
            child = f.end[child]


@helper
def expand(f: Folding, forms: LinearForms, constraint: int) -> None:
    """Sets `constant`, and the adjoints of the free variables, which the caller must all take."""
    forms.constant[VALUE] = forms.constant[ERROR] = forms.constant[TERMS] = 0.0
    for k in range(forms.start[constraint], forms.start[constraint + 1]):
        if forms.slot[k] < forms.n:
            _add(f, forms, f.tokens.length + forms.slot[k], forms.coefficient[k], 0.0)
        else:
            value = forms.coefficient[k] * forms.numbers[forms.slot[k] - forms.n]
            _add_constant(forms, value, 0.0, abs(value))
    root = f.root[constraint]
    _add(f, forms, root, 1.0, 0.0)
    if _is_inner(f, root):
        _count_uses(f, forms, root)
        _sweep(f, forms, root)
