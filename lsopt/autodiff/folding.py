"""Which subexpressions become linear or constant, as variables are fixed one after another.

A node is a token or a variable; the variables follow the tokens. An edge leads from a node to a
token that has it as an operand, or to a constraint that has it as its root. A node's degree only
falls, and so at most twice. Fixing all the variables therefore costs a few passes over the graph.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, Floats, Ints, Longs, larger
from lsopt.autodiff import ops
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.composition import CONSTANT, LINEAR
from lsopt.autodiff.graph import Tokens
from lsopt.autodiff.sweep import library_call, piecewise
from lsopt.autodiff.terms import tree_starts
from lsopt.jit import helper, kernel

NONLINEAR = LINEAR + 1
NO_EDGE = -1
FOUND, VISITS = range(2)  # counters


class Folding(NamedTuple):
    tokens: Tokens
    end: Ints
    node: Ints  # by token: the node that it stands for, as an operand
    root: Ints  # by constraint: its node
    first_edge: Ints  # by node
    next_edge: Ints  # by edge: one for each token as an operand, then one for each constraint
    parent: Ints  # by token
    cursor: Ints  # by sum: its first operand whose degree may be as high as its own
    degree: Ints  # by node
    is_defined: Ints  # by node: everywhere within the bounds
    value: Floats  # by node, once it is constant
    error: Floats  # a bound on the rounding error of the value
    terms: Floats  # the sum of the magnitudes of the value's terms
    stack: Ints
    found: Ints  # the constraints that have become linear, in that order
    counter: Longs


class _FoldingSource(NamedTuple):
    leaves: Tokens  # with each lifted sum replaced by its variable
    numbers: Floats
    low: Floats  # the range of each token
    high: Floats
    trees: int
    starts: Ints
    m: int
    roots: Ints


def folding_of(
    functions: CompiledFunctions, lower: Floats, upper: Floats, error: Floats
) -> Folding:
    """With the variables of equal bounds fixed. `error` is that of their values."""
    graph, structure = functions.graph, functions.structure(lower, upper)
    roots, first_variable = graph.constraints.root, graph.tokens.length
    folding = _allocated(graph.tokens, functions.trees.end, graph.n, len(roots))
    folding.degree[first_variable:] = np.where(lower < upper, LINEAR, CONSTANT)
    folding.is_defined[first_variable:] = True
    folding.value[first_variable:] = lower
    folding.error[first_variable:] = error
    folding.terms[first_variable:] = np.abs(lower)
    starts = tree_starts(functions.trees)
    source = _FoldingSource(
        leaves=structure.graph.tokens,
        numbers=graph.numbers,
        low=structure.facts.low,
        high=structure.facts.high,
        trees=len(starts),
        starts=starts,
        m=len(roots),
        roots=roots,
    )
    _begin(folding, source)
    return folding


@cache
def no_folding() -> Folding:
    """Of a graph without tokens."""
    none = np.zeros(0, np.int32)
    return _allocated(Tokens(0, none, none, none), none, 0, 0)


def _allocated(tokens: Tokens, end: Ints, n: int, m: int) -> Folding:
    nodes = tokens.length + n
    return Folding(
        tokens=tokens,
        end=end,
        node=np.empty(tokens.length, np.int32),
        root=np.empty(m, np.int32),
        first_edge=np.full(nodes, NO_EDGE, np.int32),
        next_edge=np.empty(tokens.length + m, np.int32),
        parent=np.empty(tokens.length, np.int32),
        cursor=np.empty(tokens.length, np.int32),
        degree=np.full(nodes, NONLINEAR, np.int32),
        is_defined=np.empty(nodes, np.int32),
        value=np.zeros(nodes),
        error=np.zeros(nodes),
        terms=np.zeros(nodes),
        stack=np.empty(2 * nodes, np.int32),
        found=np.empty(2 * m, np.int32),
        counter=np.zeros(2, np.int64),
    )


@helper
def branch_taken(f: Folding, token: int) -> int:
    """Of a conditional whose condition is constant."""
    then = f.end[token + 1]
    return int(then if f.value[f.node[token + 1]] != 0.0 else f.end[then])


@helper
def _applied(op: int, a: float, b: float) -> float:
    if op == ops.MUL or op == ops.SQUARE:
        return a * b if op == ops.MUL else a * a
    if op == ops.DIV:
        return a / b
    if op == ops.NEG:
        return -a
    if op == ops.SQRT:
        return math.sqrt(a)
    return library_call(op, a, b, 0.0) if op >= ops.POW else piecewise(op, a, b, 0.0)


@helper
def _evaluate_operation(f: Folding, token: int) -> None:
    """The operands' errors count by how far they move the value, either way."""
    op, left = f.tokens.op[token], f.node[token + 1]
    a, error_a = f.value[left], f.error[left]
    b = error_b = terms_b = 0.0
    if f.tokens.arity[token] == 2:
        right = f.node[f.end[token + 1]]
        b, error_b, terms_b = f.value[right], f.error[right], f.terms[right]
    value = _applied(op, a, b)
    from_a = from_b = 0.0
    for sign in range(-1, 2, 2):
        from_a = larger(from_a, abs(_applied(op, a + sign * error_a, b) - value))
        from_b = larger(from_b, abs(_applied(op, a, b + sign * error_b) - value))
    f.value[token] = value
    f.error[token] = from_a + from_b + EPSILON * abs(value)
    if op == ops.MUL:
        f.terms[token] = max(f.terms[left] * abs(b), abs(a) * terms_b)
    else:
        f.terms[token] = abs(value)


@helper
def _evaluate_sum(f: Folding, token: int) -> None:
    child = token + 1
    for k in range(f.tokens.arity[token]):
        operand = f.node[child]
        is_subtracted = f.tokens.op[token] == ops.SUB and k == 1
        f.value[token] += -f.value[operand] if is_subtracted else f.value[operand]
        f.error[token] += f.error[operand] + EPSILON * abs(f.value[token])
        f.terms[token] += f.terms[operand]
        child = f.end[child]


@helper
def _fold_sum(f: Folding, token: int) -> int:
    """The cursor passes each operand once for each degree, so a long sum is not read again."""
    degree, child = int(f.degree[token]), int(f.cursor[token])
    while degree > CONSTANT:
        if child == f.end[token]:
            degree -= 1
            child = token + 1
        elif f.degree[f.node[child]] < degree:
            child = int(f.end[child])
        else:
            break
    f.cursor[token] = child
    if degree == CONSTANT:
        _evaluate_sum(f, token)
    return degree


@helper
def _fold_conditional(f: Folding, token: int) -> int:
    condition = f.node[token + 1]
    if f.degree[condition] != CONSTANT or math.isnan(f.value[condition]):
        return NONLINEAR
    branch = f.node[branch_taken(f, token)]
    f.value[token] = f.value[branch]
    f.error[token] = f.error[branch]
    f.terms[token] = f.terms[branch]
    return int(f.degree[branch])


@helper
def _is_zero(f: Folding, node: int) -> bool:
    return bool(f.degree[node] == CONSTANT and f.value[node] == 0.0)


@helper
def _fold_operation(f: Folding, token: int) -> int:
    op, left = f.tokens.op[token], f.node[token + 1]
    right = f.node[f.end[token + 1]] if f.tokens.arity[token] == 2 else left
    if f.degree[left] == CONSTANT and f.degree[right] == CONSTANT:
        _evaluate_operation(f, token)
        return CONSTANT
    # 0 × g is zero only where g is defined. The token's value is still the zero that it began with.
    if op == ops.MUL and _is_zero(f, left) and f.is_defined[right]:
        return CONSTANT
    if op == ops.MUL and _is_zero(f, right) and f.is_defined[left]:
        return CONSTANT
    if op == ops.DIV and _is_zero(f, left) and f.is_defined[token]:
        return CONSTANT
    if op == ops.MUL:
        return int(min(f.degree[left] + f.degree[right], NONLINEAR))
    if op == ops.NEG or op == ops.DIV and f.degree[right] == CONSTANT:
        return int(f.degree[left])
    return NONLINEAR


@helper
def _fold(f: Folding, token: int) -> int:
    """The degree of a token that has not been constant. If it is now, it gets its value."""
    op = f.tokens.op[token]
    if op == ops.ADD or op == ops.SUB or op == ops.SUM:
        return _fold_sum(f, token)
    if op == ops.IF:
        return _fold_conditional(f, token)
    if op == ops.CALL or op == ops.STRING:
        return NONLINEAR
    return _fold_operation(f, token)


@helper
def _stays_in_domain(f: Folding, source: _FoldingSource, token: int) -> bool:
    """Whether the operation is defined on the whole range of its operands. False proves nothing."""
    op, first = f.tokens.op[token], token + 1
    if op == ops.DIV:
        return bool(source.low[f.end[first]] > 0 or source.high[f.end[first]] < 0)
    if op == ops.POW:
        p = source.low[f.end[first]]
        is_whole = p == source.high[f.end[first]] and p % 1 == 0
        return bool(source.low[first] > 0 or p > 0 and (is_whole or source.low[first] == 0))
    if op == ops.SQRT:
        return bool(source.low[first] >= 0)
    if op == ops.LOG or op == ops.LOG10:
        return bool(source.low[first] > 0)
    if op == ops.EXP:
        return math.isfinite(source.high[token])
    is_bounded = op == ops.SIN or op == ops.COS or op == ops.TANH or op == ops.ATAN
    return is_bounded or op == ops.SUM or ops.ADD <= op <= ops.MAX


@helper
def _connect(f: Folding, node: int, edge: int) -> None:
    f.next_edge[edge] = f.first_edge[node]
    f.first_edge[node] = edge


@helper
def _begin_token(f: Folding, source: _FoldingSource, token: int) -> None:
    op, argument = f.tokens.op[token], source.leaves.argument[token]
    f.node[token] = token
    if op == ops.DEFINED:
        f.node[token] = f.node[argument]
    if op == ops.VARIABLE or source.leaves.op[token] == ops.REPLACED:
        f.node[token] = f.tokens.length + argument
    if op == ops.NUMBER or op == ops.PARAMETER or op == ops.SWITCHED_OFF:
        f.value[token] = 0.0 if op == ops.SWITCHED_OFF else source.numbers[argument]
        f.terms[token] = abs(f.value[token])
        f.degree[token] = CONSTANT
        f.is_defined[token] = math.isfinite(f.value[token])
    elif op != ops.VARIABLE and op != ops.DEFINED and op != ops.REPLACED:
        f.is_defined[token] = _stays_in_domain(f, source, token)
        f.cursor[token] = child = token + 1
        for _ in range(f.tokens.arity[token]):
            f.parent[child] = token
            _connect(f, f.node[child], child)
            f.is_defined[token] &= f.is_defined[f.node[child]]
            child = f.end[child]
        f.degree[token] = _fold(f, token)


@kernel
def _begin(f: Folding, source: _FoldingSource) -> None:
    for tree in range(source.trees):
        for token in range(f.end[source.starts[tree]] - 1, source.starts[tree] - 1, -1):
            _begin_token(f, source, token)
    for constraint in range(source.m):
        root = source.roots[constraint]
        # A lifted sum stands for its variable everywhere but in its own definition.
        is_lifted = source.leaves.op[root] != f.tokens.op[root] and f.tokens.op[root] != ops.DEFINED
        f.root[constraint] = root if is_lifted else f.node[root]
        _connect(f, f.root[constraint], f.tokens.length + constraint)
        if f.degree[f.root[constraint]] < NONLINEAR:
            f.found[f.counter[FOUND]] = constraint
            f.counter[FOUND] += 1


@helper
def fix(f: Folding, variable: int, value: float, error: float) -> None:
    """Adds to `found` the constraints whose degree falls."""
    node = f.tokens.length + variable
    f.degree[node] = CONSTANT
    f.value[node] = value
    f.error[node] = error
    f.terms[node] = abs(value)
    f.stack[0], depth = node, 1
    while depth:
        depth -= 1
        edge = f.first_edge[f.stack[depth]]
        while edge != NO_EDGE:
            f.counter[VISITS] += 1
            if edge >= f.tokens.length:
                f.found[f.counter[FOUND]] = edge - f.tokens.length
                f.counter[FOUND] += 1
            elif f.degree[f.parent[edge]] != CONSTANT:
                token = f.parent[edge]
                degree = _fold(f, token)
                if degree < f.degree[token]:
                    f.degree[token] = degree
                    f.stack[depth] = token
                    depth += 1
            edge = f.next_edge[edge]
