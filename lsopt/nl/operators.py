"""AMPL's operator codes, from D. M. Gay, "Writing .nl Files"."""

import numpy as np

from lsopt.autodiff import ops
from lsopt.nl.scanner import FOLDED_LIST, LIST, OPERATOR_CODES, PIECEWISE, POSITIVE_PART

_BY_ARITY = {
    1: {
        13: ops.FLOOR, 14: ops.CEIL, 15: ops.ABS, 16: ops.NEG, 34: ops.NOT, 37: ops.TANH,
        38: ops.TAN, 39: ops.SQRT, 40: ops.SINH, 41: ops.SIN, 42: ops.LOG10, 43: ops.LOG,
        44: ops.EXP, 45: ops.COSH, 46: ops.COS, 47: ops.ATANH, 49: ops.ATAN, 50: ops.ASINH,
        51: ops.ASIN, 52: ops.ACOSH, 53: ops.ACOS, 77: ops.SQUARE,
    },
    2: {
        0: ops.ADD, 1: ops.SUB, 2: ops.MUL, 3: ops.DIV, 5: ops.POW, 20: ops.OR, 21: ops.AND,
        22: ops.LT, 23: ops.LE, 24: ops.EQ, 28: ops.GE, 29: ops.GT, 30: ops.NE, 48: ops.ATAN2,
        76: ops.POW, 78: ops.POW,
    },
    3: {35: ops.IF, 72: ops.IF},
    LIST: {54: ops.SUM},
    FOLDED_LIST: {11: ops.MIN, 12: ops.MAX, 70: ops.AND, 71: ops.OR},
    PIECEWISE: {64: ops.SUM},
    POSITIVE_PART: {6: ops.MAX},
}  # fmt: skip

UNSUPPORTED = {
    4: "mod", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof",
    61: "numberof", 62: "atleast", 63: "atmost", 65: "symbolic if", 66: "exactly", 73: "iff",
    74: "alldiff",
}  # fmt: skip

TABLE = np.zeros((OPERATOR_CODES, 2), np.int32)
for _arity, _operators in _BY_ARITY.items():
    for _code, _op in _operators.items():
        TABLE[_code] = _op, _arity

# By our code: the first of the file's that means it.
CODES = {
    op: code
    for arity in (FOLDED_LIST, LIST, 3, 2, 1)
    for code, op in reversed(_BY_ARITY[arity].items())
}
