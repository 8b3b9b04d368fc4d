"""Each operation's value and partial derivatives, written out as instructions.

An instruction is (op, a, b, c); its operands are earlier instructions.
"""

from typing import NamedTuple

from lsopt.arrays import Ints
from lsopt.autodiff import ops
from lsopt.jit import helper

ZERO, ONE, MINUS_ONE, FIRST_FREE = range(4)  # every listing starts with these constants
LENGTH, PRODUCT = range(2)  # fields of `status`


class Listing(NamedTuple):
    code: Ints
    status: Ints


@helper
def emit(out: Listing, op: int, a: int, b: int, c: int) -> int:
    at = int(out.status[LENGTH])
    out.code[4 * at], out.code[4 * at + 1], out.code[4 * at + 2], out.code[4 * at + 3] = op, a, b, c
    out.status[LENGTH] = at + 1
    return at


@helper
def apply(out: Listing, op: int, a: int, b: int) -> int:
    return emit(out, op, a, b, ZERO)


@helper
def halves(out: Listing, count: int) -> int:
    """The constant count / 2."""
    return ZERO if count == 0 else ONE if count == 2 else apply(out, ops.LITERAL, count, ZERO)


@helper
def multiply_add(out: Listing, a: int, b: int, c: int) -> int:
    """a b + c in a derivative. Next to a conditional, a zero factor discards the other."""
    if a == ZERO or b == ZERO:
        return c
    if a == ONE or a == MINUS_ONE:
        a, b = b, a
    if b == ONE:
        return a if c == ZERO else apply(out, ops.ADD, c, a)
    if b == MINUS_ONE:
        return MINUS_ONE if a == ONE and c == ZERO else apply(out, ops.SUB, c, a)
    return emit(out, out.status[PRODUCT], a, b, c)


@helper
def times(out: Listing, a: int, b: int) -> int:
    return multiply_add(out, a, b, ZERO)


@helper
def minus(out: Listing, a: int) -> int:
    return apply(out, ops.NEG, a, ZERO)


@helper
def inverse(out: Listing, a: int) -> int:
    return apply(out, ops.DIV, ONE, a)


@helper
def _power(out: Listing, base: int, doubled: int) -> int:
    """base ** (doubled / 2) without a library call."""
    result = apply(out, ops.SQRT, base, ZERO) if doubled % 2 else ONE
    for _ in range(abs(doubled) // 2):
        result = base if result == ONE else apply(out, ops.MUL, result, base)
    return inverse(out, result) if doubled < 0 else result


@helper
def small_power(out: Listing, base: int, doubled: int) -> tuple[int, int, int]:
    first, second = halves(out, doubled), times(out, halves(out, doubled), halves(out, doubled - 2))
    derivative = times(out, first, _power(out, base, doubled - 2))
    value = _power(out, base, doubled)
    curvature = times(out, second, _power(out, base, doubled - 4))
    return value, derivative, curvature


@helper
def unary(out: Listing, op: int, a: int) -> tuple[int, int, int]:
    """The value, the derivative, and the curvature or second derivative."""
    if op == ops.SQUARE:
        return small_power(out, a, 4)
    value = apply(out, op, a, ZERO)
    derivative, curvature = ZERO, ZERO
    if op == ops.NEG:
        derivative = MINUS_ONE
    elif op == ops.ABS:
        derivative = apply(out, ops.SIGN, a, ZERO)
    elif op == ops.EXP:
        derivative, curvature = value, value
    elif op == ops.SQRT:
        derivative = apply(out, ops.DIV, halves(out, 1), value)
        curvature = apply(out, ops.DIV, times(out, halves(out, -1), derivative), a)
    elif op == ops.LOG or op == ops.LOG10:
        derivative = reciprocal = inverse(out, a)
        if op == ops.LOG10:
            derivative = apply(out, ops.DIV, derivative, apply(out, ops.LOG, halves(out, 20), ZERO))
        curvature = minus(out, times(out, derivative, reciprocal))
    elif op == ops.SIN:
        derivative, curvature = apply(out, ops.COS, a, ZERO), minus(out, value)
    elif op == ops.COS:
        derivative, curvature = minus(out, apply(out, ops.SIN, a, ZERO)), minus(out, value)
    elif op == ops.SINH or op == ops.COSH:
        derivative, curvature = apply(out, ops.SINH + ops.COSH - op, a, ZERO), value
    elif op == ops.TAN or op == ops.TANH:
        derivative = _power(out, apply(out, ops.COS if op == ops.TAN else ops.COSH, a, ZERO), -4)
        factor = halves(out, 4 if op == ops.TAN else -4)
        curvature = times(out, times(out, factor, value), derivative)
    elif ops.ASIN <= op <= ops.ATANH:
        # The derivative is ±(1 ± a²) to the power -1 or -1/2.
        plus, root = op == ops.ATAN or op == ops.ASINH, op != ops.ATAN and op != ops.ATANH
        square = times(out, a, a)
        inner = apply(out, ops.ADD if plus else ops.SUB, ONE, square)
        base = minus(out, inner) if op == ops.ACOSH else inner
        derivative = _power(out, base, -1 if root else -2)
        derivative = minus(out, derivative) if op == ops.ACOS else derivative
        factor = halves(out, (2 if root else 4) * (-1 if plus else 1))
        curvature = times(out, times(out, factor, apply(out, ops.DIV, a, inner)), derivative)
    return value, derivative, curvature


@helper
def binary(out: Listing, op: int, a: int, b: int) -> tuple[int, int, int, int, int, int]:
    """Value, and the partial derivatives by a, b, aa, ab and bb."""
    value = apply(out, op, a, b)
    da, db, daa, dab, dbb = ZERO, ZERO, ZERO, ZERO, ZERO
    if op == ops.ADD or op == ops.SUB:
        da, db = ONE, ONE if op == ops.ADD else MINUS_ONE
    elif op == ops.MUL:
        da, db, dab = b, a, ONE
    elif op == ops.DIV:
        da = inverse(out, b)
        db, dab = minus(out, times(out, value, da)), minus(out, times(out, da, da))
        dbb = times(out, times(out, halves(out, -4), db), da)
    elif op == ops.WHEN or op == ops.UNLESS:
        db = apply(out, op, a, ONE)
    elif op == ops.MIN or op == ops.MAX:
        da = apply(out, ops.LE if op == ops.MIN else ops.GE, a, b)
        db = apply(out, ops.SUB, ONE, da)
    elif op == ops.POW:
        # Zero factors discard, so that 0 ** 1 and 0 ** b keep finite derivatives.
        less_one, log = apply(out, ops.SUB, b, ONE), apply(out, ops.LOG, a, ZERO)
        lowered = emit(out, ops.POW_LOWERED, a, less_one, value)
        twice = emit(out, ops.POW_LOWERED, a, apply(out, ops.SUB, less_one, ONE), lowered)
        da = apply(out, ops.SELECT_MUL_ADD, b, lowered)
        daa = apply(out, ops.SELECT_MUL_ADD, times(out, b, less_one), twice)
        db = apply(out, ops.SELECT_MUL_ADD, value, log)
        dbb = apply(out, ops.SELECT_MUL_ADD, db, log)
        dab = emit(out, ops.SELECT_MUL_ADD, da, log, lowered)
    elif op == ops.LOG_ADD_EXP:
        ratio = apply(out, ops.EXP, apply(out, ops.SUB, b, a), ZERO)  # 0 and infinity both do
        da = inverse(out, apply(out, ops.ADD, ONE, ratio))
        db = inverse(out, apply(out, ops.ADD, ONE, inverse(out, ratio)))
        daa = dbb = times(out, da, db)
        dab = minus(out, daa)
    elif op == ops.ATAN2:
        norm = multiply_add(out, a, a, times(out, b, b))
        da, db = apply(out, ops.DIV, b, norm), minus(out, apply(out, ops.DIV, a, norm))
        daa = times(out, times(out, halves(out, 4), da), db)
        dab, dbb = apply(out, ops.SUB, times(out, db, db), times(out, da, da)), minus(out, daa)
    return value, da, db, daa, dab, dbb
