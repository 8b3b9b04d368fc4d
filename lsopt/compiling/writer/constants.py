"""Fold constants, which decides what variables a function has, and whether it is linear.

As in Pyomo's writer, a factor of zero discards the other one, defined or not.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Tokens
from lsopt.compiling.writer.inlining import Forest, measure, put
from lsopt.jit import helper, kernel

# What becomes of a token: it stays; its subtree is a number; one operand takes its place; it goes.
KEPT, CONSTANT, PASSED, DROPPED = range(4)


class _Work(NamedTuple):
    """By token of the tree at hand, as it was."""

    end: Ints
    fate: Ints
    value: Floats
    has_cancelled: Ints  # by variable


def fold_constants(forest: Forest, numbers: Floats, n: int) -> tuple[Floats, Mask]:
    """In place. Returns the numbers that the tokens then refer to, and the variables that have
    cancelled somewhere, which stay in the model.
    """
    length = int(forest.start[-1])
    work = _Work(
        end=np.empty(length, np.int32),
        fate=np.empty(length, np.int32),
        value=np.empty(length),
        has_cancelled=np.zeros(n, np.int32),
    )
    folded = np.empty(length)
    return folded[: _fold(forest, numbers, work, folded)], work.has_cancelled > 0


@kernel
def _fold(forest: Forest, numbers: Floats, work: _Work, folded: Floats) -> int:
    tokens = forest.tokens
    at = 0
    count = 0
    for tree in range(forest.size):
        first = int(forest.start[tree])
        last = int(forest.start[tree + 1])
        measure(tokens, first, last, work.end)
        for token in range(last - 1, first - 1, -1):
            work.fate[token] = KEPT
            if tokens.op[token] == ops.NUMBER:
                _settle(work, token, numbers[tokens.argument[token]])
            elif tokens.op[token] == ops.DEFINED:
                root = forest.start[tokens.argument[token]]  # that tree is folded already
                if tokens.op[root] == ops.NUMBER:
                    _settle(work, token, folded[tokens.argument[root]])
            else:
                _judge(tokens, work, token)
        forest.start[tree] = at
        token = first
        while token < last:
            fate = work.fate[token]
            if fate == CONSTANT:
                folded[count] = work.value[token]
                at = put(tokens, at, ops.NUMBER, count, 0)
                count += 1
            elif fate == KEPT:
                is_pair = tokens.op[token] == ops.SUM and tokens.arity[token] == 2
                op = ops.ADD if is_pair else int(tokens.op[token])
                at = put(tokens, at, op, tokens.argument[token], tokens.arity[token])
            token = token + 1 if fate == KEPT or fate == PASSED else int(work.end[token])
    forest.start[forest.size] = at
    return count


@helper
def _settle(work: _Work, token: int, value: float) -> None:
    work.fate[token] = CONSTANT
    work.value[token] = value


@helper
def _is(work: _Work, token: int, value: float) -> bool:
    return bool(work.fate[token] == CONSTANT and work.value[token] == value)


@helper
def _pass_to(tokens: Tokens, work: _Work, token: int, chosen: int) -> None:
    work.fate[token] = PASSED
    if work.fate[chosen] == CONSTANT:
        _settle(work, token, work.value[chosen])
    operand = token + 1
    for _ in range(tokens.arity[token]):
        if operand != chosen:
            work.fate[operand] = DROPPED
        operand = work.end[operand]


@helper
def _cancel(tokens: Tokens, work: _Work, left: int, right: int) -> bool:
    """Whether they are x and -x, as in the distance of a point from itself."""
    is_negated = tokens.op[right] == ops.MUL and _is(work, right + 1, -1.0)
    if not (tokens.op[left] == ops.VARIABLE and is_negated):
        return False
    other = work.end[right + 1]
    return bool(
        tokens.op[other] == ops.VARIABLE and tokens.argument[other] == tokens.argument[left]
    )


@helper
def _judge(tokens: Tokens, work: _Work, token: int) -> None:
    op = tokens.op[token]
    left = right = operand = token + 1
    total = 0.0
    is_constant = op != ops.CALL and (tokens.arity[token] > 0 or op == ops.SUM)
    for _ in range(tokens.arity[token]):
        is_constant = is_constant and work.fate[operand] == CONSTANT
        total += work.value[operand] if is_constant else 0.0
        right = operand
        operand = work.end[operand]
    if op == ops.IF and work.fate[left] == CONSTANT and not math.isnan(work.value[left]):
        _pass_to(tokens, work, token, int(work.end[left]) if work.value[left] else right)
    elif op == ops.MUL and (_is(work, left, 0.0) or _is(work, right, 0.0)):
        _settle(work, token, 0.0)
    elif op == ops.DIV and _is(work, left, 0.0) and not _is(work, right, 0.0):
        _settle(work, token, 0.0)
    elif op == ops.SUM and tokens.arity[token] == 2 and _cancel(tokens, work, left, right):
        _settle(work, token, 0.0)
        work.has_cancelled[tokens.argument[left]] = 1
    elif op == ops.POW and _is(work, right, 0.0):
        _settle(work, token, 1.0)
    elif (op == ops.MUL or op == ops.DIV or op == ops.POW) and _is(work, right, 1.0):
        _pass_to(tokens, work, token, left)
    elif op == ops.MUL and _is(work, left, 1.0) or op == ops.SUM and tokens.arity[token] == 1:
        _pass_to(tokens, work, token, right)
    elif is_constant and op == ops.SUM:
        _settle(work, token, total)
    elif is_constant and not math.isnan(total):
        value = _applied(op, work.value[left], work.value[right])
        if math.isfinite(value):  # what is undefined stays, for the solver to name
            _settle(work, token, value)


@helper
def _applied(op: int, a: float, b: float) -> float:
    """Not finite if the operation is undefined there."""
    if op == ops.SUB:
        return a - b
    if op == ops.MUL:
        return a * b
    if op == ops.DIV:
        return a / b if b else math.nan
    if op == ops.NEG:
        return -a
    if op == ops.POW:
        return math.pow(a, b) if a > 0.0 or a == 0.0 < b or a < 0.0 and b % 1 == 0 else math.nan
    if op == ops.MIN or op == ops.MAX:
        return min(a, b) if op == ops.MIN else max(a, b)
    if op == ops.LT or op == ops.LE:
        return 1.0 if a < b or op == ops.LE and a == b else 0.0
    if op == ops.EQ or op == ops.NE:
        return 1.0 if (a == b) == (op == ops.EQ) else 0.0
    if op == ops.AND:
        return 1.0 if a and b else 0.0
    return _function_value(op, a)


@helper
def _function_value(op: int, a: float) -> float:
    """As machine code, these give NaN or infinity outside their domains."""
    if op == ops.ABS:
        return abs(a)
    if op == ops.FLOOR or op == ops.CEIL:
        return float(np.floor(a) if op == ops.FLOOR else np.ceil(a))
    if op == ops.SQRT or op == ops.EXP:
        return math.sqrt(a) if op == ops.SQRT else math.exp(a)
    if op == ops.LOG or op == ops.LOG10:
        return math.log(a) if op == ops.LOG else math.log10(a)
    if op == ops.SIN or op == ops.COS or op == ops.TAN:
        return math.sin(a) if op == ops.SIN else math.cos(a) if op == ops.COS else math.tan(a)
    if op == ops.SINH or op == ops.COSH or op == ops.TANH:
        return math.sinh(a) if op == ops.SINH else math.cosh(a) if op == ops.COSH else math.tanh(a)
    if op == ops.ASIN or op == ops.ACOS or op == ops.ATAN:
        return math.asin(a) if op == ops.ASIN else math.acos(a) if op == ops.ACOS else math.atan(a)
    if op == ops.ASINH or op == ops.ACOSH:
        return math.asinh(a) if op == ops.ASINH else math.acosh(a)
    return math.atanh(a) if op == ops.ATANH else math.nan
