"""Run the programs over batches of terms, with the members of a batch in the inner loop."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Longs
from lsopt.autodiff import ops
from lsopt.autodiff.programs import WIDTH, Programs
from lsopt.jit import helper, kernel

LANES = 64


class Batches(NamedTuple):
    """Terms sorted so that each batch has one shape and follows the batches it depends on."""

    programs: Programs
    start: Ints  # by batch: its first term
    shape: Ints
    memory_start: Longs
    owner: Ints  # by term
    coefficient: Floats
    first_leaf: Ints
    leaf: Ints
    slots: Floats
    memory: Floats
    registers: Floats  # the first LANES hold the batch's weights


@helper
def library_call(op: int, a: float, b: float, c: float) -> float:
    if op == ops.POW:
        return math.pow(a, b)
    if op == ops.POW_LOWERED:  # c is a ** (b + 1)
        return c / a if 1e-290 < abs(c) < 1e290 and a != 0.0 else math.pow(a, b)
    if op == ops.EXP:
        return math.exp(a)
    if op == ops.LOG:
        return math.log(a)
    if op == ops.LOG_ADD_EXP:
        return max(a, b) + math.log1p(math.exp(-abs(a - b)))
    if op == ops.SIN:
        return math.sin(a)
    if op == ops.COS:
        return math.cos(a)
    if op == ops.TAN:
        return math.tan(a)
    if op == ops.LOG10:
        return math.log10(a)
    if op == ops.SINH:
        return math.sinh(a)
    if op == ops.COSH:
        return math.cosh(a)
    if op == ops.TANH:
        return math.tanh(a)
    if op == ops.ASIN:
        return math.asin(a)
    if op == ops.ACOS:
        return math.acos(a)
    if op == ops.ATAN:
        return math.atan(a)
    if op == ops.ASINH:
        return math.asinh(a)
    if op == ops.ACOSH:
        return math.acosh(a)
    if op == ops.ATANH:
        return math.atanh(a)
    return math.atan2(a, b)


@helper
def piecewise(op: int, a: float, b: float, c: float) -> float:
    if op == ops.WHEN or op == ops.UNLESS:
        return a if a != a else b if (a != 0.0) == (op == ops.WHEN) else 0.0
    if (op == ops.AND and a == 0.0) or (op == ops.OR and abs(a) > 0.0):
        return 1.0 if op == ops.OR else 0.0
    if a != a or b != b:
        return math.nan
    if op == ops.AND or op == ops.OR:
        return 1.0 if b != 0.0 else 0.0
    if op == ops.ABS:
        return abs(a)
    if op == ops.SIGN:
        return -1.0 if a < 0.0 else 1.0
    if op == ops.MIN or op == ops.MAX:
        return min(a, b) if op == ops.MIN else max(a, b)
    if op == ops.FLOOR or op == ops.CEIL:
        return float(np.floor(a) if op == ops.FLOOR else np.ceil(a))
    if a == b:  # NOT compares with zero
        return 1.0 if op == ops.LE or op == ops.EQ or op == ops.GE or op == ops.NOT else 0.0
    if a < b:
        return 1.0 if op == ops.LT or op == ops.LE or op == ops.NE else 0.0
    return 1.0 if op == ops.GT or op == ops.GE or op == ops.NE else 0.0


@helper
def _compute(op: int, w: Floats, a: int, b: int, c: int, r: int, lanes: int) -> None:
    if op == ops.MUL_ADD:
        for k in range(lanes):
            w[r + k] = w[a + k] * w[b + k] + w[c + k]
    elif op == ops.SELECT_MUL_ADD:
        for k in range(lanes):
            left, right = w[a + k], w[b + k]
            w[r + k] = w[c + k] + (0.0 if (left == 0.0) | (right == 0.0) else left * right)
    elif op == ops.MUL:
        for k in range(lanes):
            w[r + k] = w[a + k] * w[b + k]
    elif op == ops.ADD:
        for k in range(lanes):
            w[r + k] = w[a + k] + w[b + k]
    elif op == ops.SUB:
        for k in range(lanes):
            w[r + k] = w[a + k] - w[b + k]
    elif op == ops.NEG:
        for k in range(lanes):
            w[r + k] = -w[a + k]
    elif op == ops.DIV:
        for k in range(lanes):
            w[r + k] = w[a + k] / w[b + k]
    elif op == ops.SQRT:
        for k in range(lanes):
            w[r + k] = math.sqrt(w[a + k])
    elif ops.POW <= op <= ops.ATANH:
        for k in range(lanes):
            w[r + k] = library_call(op, w[a + k], w[b + k], w[c + k])
    else:
        for k in range(lanes):
            w[r + k] = piecewise(op, w[a + k], w[b + k], w[c + k])


@kernel
def sweep(
    t: Batches, order: int, first: int, end: int, weights: Floats, position: Ints, out: Floats
) -> None:
    """Add each term's outputs of this order to `out`, times its function's weight.

    Values go to their function's slot. Derivatives go to `position`, in the order they are stored.
    """
    code, w, stored = t.programs.code, t.registers, 0
    for batch in range(first, end):
        term, program = t.start[batch], 3 * t.shape[batch] + order
        lanes, memory = t.start[batch + 1] - term, t.memory_start[batch]
        for k in range(lanes):
            w[k] = t.coefficient[term + k] * (weights[t.owner[term + k]] if order == 2 else 1.0)
        for at in range(
            WIDTH * t.programs.start[program], WIDTH * t.programs.start[program + 1], WIDTH
        ):
            op, a, r = code[at], code[at + 1], LANES * (code[at + 4] + 1)
            if op == ops.LOAD:
                for k in range(lanes):
                    w[r + k] = t.slots[t.leaf[t.first_leaf[term + k] + a]]
            elif op == ops.STORE:
                a = LANES * (a + 1)
                stored = stored if order else term
                for k in range(lanes):
                    if w[k] != 0.0:
                        out[position[stored + k]] += w[k] * w[a + k]
                stored += lanes
            elif op == ops.LITERAL:
                for k in range(lanes):
                    w[r + k] = 0.5 * a
            elif op == ops.KEEP:
                for k in range(lanes):
                    t.memory[memory + a * lanes + k] = w[r + k]
            elif op == ops.RECALL:
                for k in range(lanes):
                    w[r + k] = t.memory[memory + a * lanes + k]
            else:
                b, c = LANES * (code[at + 2] + 1), LANES * (code[at + 3] + 1)
                _compute(op, w, LANES * (a + 1), b, c, r, lanes)


@kernel
def list_entries(t: Batches, batches: int, order: int, rows: Ints, columns: Ints) -> None:
    """Where each stored derivative belongs: (function, slot) or, for order 2, (slot, slot)."""
    code, stored = t.programs.code, 0
    for batch in range(batches):
        program = 3 * t.shape[batch] + order
        for at in range(t.programs.start[program], t.programs.start[program + 1]):
            if code[WIDTH * at] == ops.STORE:
                for term in range(t.start[batch], t.start[batch + 1]):
                    leaves = t.first_leaf[term]
                    columns[stored] = t.leaf[leaves + code[WIDTH * at + 2]]
                    rows[stored] = (
                        t.leaf[leaves + code[WIDTH * at + 3]] if order == 2 else t.owner[term]
                    )
                    stored += 1
