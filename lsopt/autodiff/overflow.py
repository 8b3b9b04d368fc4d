"""Rewrite softplus, sigmoid and log-sum-exp so that they do not overflow.

A sum, product or quotient of exponentials and positive numbers is replaced by its logarithm, in
which a sum becomes log(exp(a) + exp(b)), an operation that is evaluated safely.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.jit import helper, kernel

LONGEST_SUM = 50  # a longer one would make a dense block in the Hessian for each of its terms
OTHER, POSITIVE, EXPONENTIAL, SUMMED = range(4)  # kinds of subtree, each with more in it
KEEP, TAKE_LOG, DROP, EXPONENTIATE, INVERT = range(5)  # actions on a token


def without_overflow(graph: Graph) -> Graph:
    tokens = graph.tokens
    if not (tokens.op == ops.EXP).any():
        return graph
    end, kind, action = np.zeros((3, tokens.length), np.int32)
    _plan(tokens, graph.numbers, end, kind, action)
    return _rewritten(graph, end, action) if action.any() else graph


def _rewritten(graph: Graph, end: Ints, action: Ints) -> Graph:
    _, op, argument, arity = graph.tokens
    logged = action == TAKE_LOG
    copies = np.ones(len(op), np.int32)
    copies[(action == DROP) | logged & (op == ops.EXP)] = 0
    copies[logged & (op == ops.SUM)] = arity[logged & (op == ops.SUM)] - 1
    copies[action == EXPONENTIATE] = 2

    constants = logged & (op == ops.NUMBER)
    numbers = np.append(graph.numbers, np.log(graph.numbers[argument[constants]]))
    argument, new_op, arity = argument.copy(), op.copy(), arity.copy()
    argument[constants] = np.arange(len(graph.numbers), len(numbers))
    sums = logged & ((op == ops.ADD) | (op == ops.SUM))
    new_op[sums], arity[sums] = ops.LOG_ADD_EXP, 2
    new_op[logged & (op == ops.MUL)] = ops.ADD
    new_op[(logged | (action == EXPONENTIATE)) & (op == ops.DIV)] = ops.SUB
    new_op[action == INVERT] = ops.MUL
    # a / b becomes a exp(-log b): two tokens go in front of b.
    divisors = end[np.flatnonzero(action == INVERT) + 1]
    copies[divisors] += 2

    position = (np.cumsum(copies) - copies).astype(np.int32)
    argument[op == ops.DEFINED] = position[argument[op == ops.DEFINED]]
    new_op, argument, arity = (np.repeat(part, copies) for part in (new_op, argument, arity))
    for at, inserted in (
        (position[action == EXPONENTIATE], ops.EXP),
        (position[divisors], ops.EXP),
        (position[divisors] + 1, ops.NEG),
    ):
        new_op[at], arity[at] = inserted, 1
    return replace(
        graph,
        tokens=Tokens(len(new_op), new_op, argument, arity),
        numbers=numbers,
        objective=graph.objective._replace(root=position[graph.objective.root]),
        constraints=graph.constraints._replace(root=position[graph.constraints.root]),
        strings={int(position[token]): text for token, text in graph.strings.items()},
    )


@helper
def _kind_of(tokens: Tokens, numbers: Floats, end: Ints, kind: Ints, token: int) -> int:
    op = tokens.op[token]
    if op == ops.NUMBER:
        return POSITIVE if numbers[tokens.argument[token]] > 0.0 else OTHER
    if op == ops.EXP:
        return EXPONENTIAL
    is_sum = op == ops.ADD or (op == ops.SUM and 1 < tokens.arity[token] <= LONGEST_SUM)
    if not (is_sum or op == ops.MUL or op == ops.DIV):
        return OTHER
    most, child = POSITIVE, token + 1
    for _ in range(tokens.arity[token]):
        if kind[child] == OTHER:
            return OTHER
        most, child = max(most, kind[child]), end[child]
    return SUMMED if is_sum and most >= EXPONENTIAL else most


@kernel
def _plan(tokens: Tokens, numbers: Floats, end: Ints, kind: Ints, action: Ints) -> None:
    for token in range(tokens.length - 1, -1, -1):
        end[token] = token + 1
        for _ in range(tokens.arity[token]):
            end[token] = end[end[token]]
        kind[token] = _kind_of(tokens, numbers, end, kind, token)
    for token in range(tokens.length):
        op, child = tokens.op[token], token + 1
        if action[token] == KEEP and op == ops.LOG and kind[child] == SUMMED:
            action[token] = DROP
        elif action[token] == KEEP and op == ops.DIV and kind[end[child]] == SUMMED:
            action[token] = EXPONENTIATE if kind[child] >= EXPONENTIAL else INVERT
        if action[token] == INVERT:
            action[end[child]] = TAKE_LOG
        elif action[token] != KEEP and op != ops.EXP:
            for _ in range(tokens.arity[token]):
                action[child], child = TAKE_LOG, end[child]
