"""Operation codes of expression graphs and of the programs generated from them."""

# Leaves
NUMBER, PARAMETER, VARIABLE, DEFINED, STRING, LITERAL = range(6)
# Any number of operands, or three
SUM, CALL, IF = range(6, 9)
# Cheap arithmetic
ADD, SUB, MUL, DIV, NEG, SQUARE, SQRT, ABS, MIN, MAX = range(9, 19)
# Piecewise constant: every derivative is zero
LT, LE, EQ, NE, GE, GT, AND, OR, NOT, FLOOR, CEIL, SIGN = range(19, 31)
# Library calls: a program computes each once per point and remembers the result
POW, POW_LOWERED, ATAN2, LOG_ADD_EXP, EXP, LOG, LOG10, SIN, COS, TAN = range(31, 41)
SINH, COSH, TANH, ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH = range(41, 50)
# Only in programs
WHEN, UNLESS, MUL_ADD, SELECT_MUL_ADD, LOAD, STORE, KEEP, RECALL = range(50, 58)
REPLACED = 58  # stands for a variable; its operands are skipped
SWITCHED_OFF = 59  # stands for zero; its operands are skipped

NAMES = {
    code: name.lower()
    for name, code in list(globals().items())
    if name.isupper() and isinstance(code, int)
}
