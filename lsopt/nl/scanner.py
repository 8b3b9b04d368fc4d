"""Kernels that tokenise the body of a text or binary .nl file.

Every read is checked against the end of the data and every index against the header. The first
fault is recorded in the state and makes all later reads return at once. Numbers are only
located here: they are converted together at the end.
"""

import math
from typing import NamedTuple

from lsopt.arrays import Bytes, Floats, Ints, Longs
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Tokens
from lsopt.jit import helper, kernel

# Fields of the state
POSITION, FAULT, FAULT_AT, DETAIL, TOKENS, NUMBERS, TERMS = range(7)
# Faults
TRUNCATED, NOT_INTEGER, OUT_OF_RANGE, TRAILING_TEXT, BAD_NODE, BAD_OPERATOR = range(1, 7)
UNDEFINED, REPEATED, BAD_BOUND, TOO_MANY_TERMS, NO_ROOM = range(7, 12)
# Arities in the operator table, beside 1, 2 and 3
LIST, FOLDED_LIST, PIECEWISE, POSITIVE_PART = range(-1, -5, -1)
OPERATOR_CODES = 83
# Entries of the number pool that the file does not hold
ZERO, MINUS_INFINITY, INFINITY, FIRST_NUMBER = range(4)

LARGEST, MOST_DIGITS, SPLITTER = 2**31 - 1, 20, 2.0**27 + 1
NEWLINE, SPACE, HASH, MINUS, POINT, DIGIT_0, COLON = b"\n #-.0:"
KEY_C, KEY_G, KEY_J, KEY_O, KEY_V = b"CGJOV"
KEY_CALL, KEY_STRING, KEY_LONG, KEY_NUMBER, KEY_OPERATOR, KEY_SHORT, KEY_VARIABLE = b"fhlnosv"


class Source(NamedTuple):
    data: Bytes
    size: int
    binary: int
    big_endian: int
    state: Longs
    number_at: Longs  # 16 * position + width in bytes (0 in a text file)


class Targets(NamedTuple):
    """The header's sizes, and where expressions and linear terms go."""

    n: int
    m: int
    objectives: int
    defined: int
    functions: int
    terms: int
    operator: Ints  # by .nl code: our code, arity
    tokens: Tokens
    root: Ints  # constraints, objectives, defined variables; -1 until read
    sense: Ints
    term: Ints  # row, variable, number


@helper
def _fail(s: Source, fault: int, detail: int) -> int:
    if not s.state[FAULT]:
        s.state[FAULT], s.state[DETAIL] = fault, detail
        s.state[FAULT_AT] = s.state[POSITION]
    s.state[POSITION] = s.size
    return 0


@helper
def _skip_blanks(s: Source) -> int:
    at = int(s.state[POSITION])
    while at < s.size and s.data[at] <= SPACE and s.data[at] != NEWLINE:
        at += 1
    s.state[POSITION] = at
    return at


@helper
def _end_line(s: Source) -> None:
    """Move to the next line that holds anything but a comment."""
    if s.binary:
        return
    at = _skip_blanks(s)
    if at < s.size and s.data[at] != NEWLINE and s.data[at] != HASH:
        _fail(s, TRAILING_TEXT, 0)
        return
    in_comment = False
    while at < s.size and (in_comment or s.data[at] <= SPACE or s.data[at] == HASH):
        in_comment = s.data[at] == HASH or (in_comment and s.data[at] != NEWLINE)
        at += 1
    s.state[POSITION] = at


@helper
def _key(s: Source) -> int:
    at = s.state[POSITION]
    if at >= s.size:
        return _fail(s, TRUNCATED, 0)
    s.state[POSITION] = at + 1
    return int(s.data[at])


@helper
def _index(s: Source, limit: int) -> int:
    """An integer from 0 to limit - 1."""
    at, value = int(s.state[POSITION]) if s.binary else _skip_blanks(s), 0
    if at + (4 if s.binary else 1) > s.size:
        return _fail(s, TRUNCATED, 0)
    end = at
    if s.binary:
        end += 4
        for k in range(4):
            value = 256 * value + int(s.data[at + k if s.big_endian else end - 1 - k])
    else:
        while end < s.size and DIGIT_0 <= s.data[end] <= DIGIT_0 + 9 and value <= LARGEST:
            value = 10 * value + int(s.data[end]) - DIGIT_0
            end += 1
        if end == at:
            return _fail(s, NOT_INTEGER, 0)
    if value >= limit:
        return _fail(s, OUT_OF_RANGE, limit)
    s.state[POSITION] = end
    return value


@helper
def _count(s: Source) -> int:
    """A number of items, each of which takes at least a byte."""
    count = _index(s, LARGEST)
    return count if count <= s.size - s.state[POSITION] else _fail(s, TRUNCATED, 0)


@helper
def _number(s: Source, width: int) -> int:
    """Add the next number to the pool."""
    at = int(s.state[POSITION]) if s.binary else _skip_blanks(s)
    end = at + width if s.binary else at + 1
    if end > s.size:
        return _fail(s, TRUNCATED, 0)
    while not s.binary and end < s.size and s.data[end] > SPACE and s.data[end] != HASH:
        end += 1
    index = int(s.state[NUMBERS])
    s.number_at[index] = 16 * at + (width if s.binary else 0)
    s.state[POSITION], s.state[NUMBERS] = end, index + 1
    return index


@helper
def _constant(s: Source, key: int) -> int:
    if key != KEY_NUMBER and key != KEY_SHORT and key != KEY_LONG:
        return _fail(s, BAD_NODE, key)
    return _number(s, 8 if key == KEY_NUMBER else 2 if key == KEY_SHORT else 4)


@helper
def _emit(s: Source, tokens: Tokens, op: int, argument: int, arity: int) -> None:
    at = s.state[TOKENS]
    if at >= tokens.length:
        _fail(s, NO_ROOM, 0)
        return
    tokens.op[at], tokens.argument[at], tokens.arity[at] = op, argument, arity
    s.state[TOKENS] = at + 1


@helper
def _emit_variable(s: Source, t: Targets, index: int) -> None:
    if index < t.n:
        _emit(s, t.tokens, ops.VARIABLE, index, 0)
        return
    root = t.root[t.m + t.objectives + index - t.n] if index < t.n + t.defined else -1
    if root < 0:
        _fail(s, UNDEFINED, index)
    _emit(s, t.tokens, ops.DEFINED, root, 0)


@helper
def _piecewise(s: Source, t: Targets) -> None:
    """slope[0] x + the sum of (slope[i+1] - slope[i]) (max(x, break[i]) - max(0, break[i]))."""
    slopes, first = _count(s), s.state[NUMBERS]
    for _ in range(2 * slopes - 1):
        _end_line(s)
        _constant(s, _key(s))
    _end_line(s)
    key = _key(s)
    if key != KEY_VARIABLE or slopes < 1:
        _fail(s, BAD_NODE, key)
    x = _index(s, t.n + t.defined)
    _emit(s, t.tokens, ops.SUM, 0, slopes)
    _emit(s, t.tokens, ops.MUL, 0, 2)
    _emit(s, t.tokens, ops.NUMBER, first, 0)
    _emit_variable(s, t, x)
    for corner in range(first + 1, first + 2 * slopes - 1, 2):
        _emit(s, t.tokens, ops.MUL, 0, 2)
        _emit(s, t.tokens, ops.SUB, 0, 2)
        _emit(s, t.tokens, ops.NUMBER, corner + 1, 0)
        _emit(s, t.tokens, ops.NUMBER, corner - 1, 0)
        _emit(s, t.tokens, ops.SUB, 0, 2)
        for at_zero in range(2):
            _emit(s, t.tokens, ops.MAX, 0, 2)
            _emit(s, t.tokens, ops.NUMBER, corner, 0)
            if at_zero:
                _emit(s, t.tokens, ops.NUMBER, ZERO, 0)
            else:
                _emit_variable(s, t, x)


@helper
def _operator(s: Source, t: Targets) -> int:
    """Returns how many operands follow."""
    code = _index(s, LARGEST)
    if code >= OPERATOR_CODES or t.operator[2 * code + 1] == 0:
        return _fail(s, BAD_OPERATOR, code)
    op, arity = int(t.operator[2 * code]), int(t.operator[2 * code + 1])
    if arity > 0:
        _emit(s, t.tokens, op, 0, arity)
        return arity
    if arity == POSITIVE_PART:
        _emit(s, t.tokens, ops.MAX, 0, 2)
        _emit(s, t.tokens, ops.NUMBER, ZERO, 0)
        _emit(s, t.tokens, ops.SUB, 0, 2)
        return 2
    _end_line(s)
    if arity == PIECEWISE:
        _piecewise(s, t)
        return 0
    count = _count(s)
    if arity == LIST:
        _emit(s, t.tokens, op, 0, count)
    elif count == 0:
        _fail(s, BAD_OPERATOR, code)
    else:
        for _ in range(count - 1):
            _emit(s, t.tokens, op, 0, 2)
    return count


@helper
def _expression(s: Source, t: Targets) -> None:
    pending = 1
    while pending and not s.state[FAULT]:
        key = _key(s)
        pending -= 1
        if key == KEY_OPERATOR:
            pending += _operator(s, t)
        elif key == KEY_VARIABLE:
            _emit_variable(s, t, _index(s, t.n + t.defined))
        elif key == KEY_CALL:
            function, count = _index(s, t.functions), _count(s)
            _emit(s, t.tokens, ops.CALL, function, count)
            pending += count
        elif key == KEY_STRING:
            length = _count(s)
            if not s.binary and (_key(s) != COLON or s.state[POSITION] + length > s.size):
                _fail(s, BAD_NODE, key)
            else:
                _emit(s, t.tokens, ops.STRING, s.state[POSITION], length)
                s.state[POSITION] += length
        else:
            _emit(s, t.tokens, ops.NUMBER, _constant(s, key), 0)
        _end_line(s)


@helper
def _function_segment(s: Source, t: Targets, key: int) -> None:
    root, terms = s.state[TOKENS], 0
    if key == KEY_C:
        owner = _index(s, t.m)
    elif key == KEY_O:
        owner = t.m + _index(s, t.objectives)
        t.sense[owner - t.m] = _index(s, 2)
    else:
        index, terms = _index(s, t.n + t.defined), _count(s)
        if index < t.n:
            _fail(s, UNDEFINED, index)
        owner = t.m + t.objectives + index - t.n
        _index(s, LARGEST)
    if s.state[FAULT] or t.root[owner] >= 0:
        _fail(s, REPEATED, key)
        return
    _end_line(s)
    if terms:
        _emit(s, t.tokens, ops.SUM, 0, terms + 1)
    for _ in range(terms):
        _emit(s, t.tokens, ops.MUL, 0, 2)
        _emit_variable(s, t, _index(s, t.n + t.defined))
        _emit(s, t.tokens, ops.NUMBER, _number(s, 8), 0)
        _end_line(s)
    _expression(s, t)
    t.root[owner] = root


@helper
def _linear_segment(s: Source, t: Targets, key: int) -> None:
    row = _index(s, t.m) if key == KEY_J else t.m + _index(s, t.objectives)
    first, count = s.state[TERMS], _count(s)
    if first + count > t.terms:
        count = _fail(s, TOO_MANY_TERMS, t.terms)
    _end_line(s)
    for k in range(first, first + count):
        t.term[3 * k] = row
        t.term[3 * k + 1] = _index(s, t.n)
        t.term[3 * k + 2] = _number(s, 8)
        _end_line(s)
    s.state[TERMS] = first + count


@kernel
def read_functions(s: Source, t: Targets) -> int:
    """Read C, O, V, J and G segments. Returns the key of the next other segment, or -1."""
    while s.state[POSITION] < s.size:
        key = _key(s)
        if key == KEY_C or key == KEY_O or key == KEY_V:
            _function_segment(s, t, key)
        elif key == KEY_J or key == KEY_G:
            _linear_segment(s, t, key)
        else:
            return key
    return -1


@kernel
def read_index(s: Source, limit: int) -> int:
    return _index(s, limit)


@kernel
def end_line(s: Source) -> None:
    _end_line(s)


@kernel
def read_table(s: Source, count: int, limit: int, width: int, index: Ints, number: Ints) -> None:
    """Lines of an index and, unless `width` is 0, a number."""
    for k in range(count):
        index[k] = _index(s, limit)
        if width:
            number[k] = _number(s, width)
        _end_line(s)


@kernel
def read_bounds(s: Source, count: int, lower: Ints, upper: Ints, n: int, pair: Ints) -> None:
    """A constraint may complement one of `n` variables: `pair` gets its flags and 1-based index."""
    for k in range(count):
        kind = _key(s) - DIGIT_0
        if kind == 5 and n:
            pair[2 * k], pair[2 * k + 1] = _index(s, 4), _index(s, n + 1)
            kind = 3 if pair[2 * k + 1] else -1
        if kind < 0 or kind > 4:
            _fail(s, BAD_BOUND, k)
            return
        lower[k] = _number(s, 8) if kind % 2 == 0 else MINUS_INFINITY
        upper[k] = _number(s, 8) if kind < 2 else lower[k] if kind == 4 else INFINITY
        _end_line(s)


@helper
def _quotient(mantissa: int, power: float) -> float:
    """Correctly rounded: the first quotient's remainder is exact, by Dekker's product."""
    high = float(mantissa)
    quotient = high / power
    a = quotient * SPLITTER - (quotient * SPLITTER - quotient)
    b = power * SPLITTER - (power * SPLITTER - power)
    product, rest_a, rest_b = quotient * power, quotient - a, power - b
    error = ((a * b - product) + a * rest_b + rest_a * b) + rest_a * rest_b
    return quotient + (((high - product) - error) + (mantissa - int(high))) / power


@kernel
def convert_decimals(s: Source, values: Floats, power_of_ten: Floats, rest: Bytes) -> int:
    """Convert plain decimals of up to 18 digits. Copy the others to `rest`, as NaN."""
    used = 0
    for k in range(FIRST_NUMBER, s.state[NUMBERS]):
        first = at = s.number_at[k] // 16
        negative = s.data[at] == MINUS
        at += negative
        mantissa, digits, point, simple = 0, 0, -1, True
        while at < s.size and s.data[at] > SPACE and s.data[at] != HASH:
            if DIGIT_0 <= s.data[at] <= DIGIT_0 + 9 and mantissa < 10**17 and digits < MOST_DIGITS:
                mantissa = 10 * mantissa + int(s.data[at]) - DIGIT_0
                digits += 1
            elif s.data[at] == POINT and point < 0:
                point = digits
            else:
                simple = False
            at += 1
        if simple and digits:
            value = _quotient(mantissa, power_of_ten[digits - point if point >= 0 else 0])
            values[k] = -value if negative else value
        else:
            values[k] = math.nan
            for position in range(first, at):
                rest[used] = s.data[position]
                used += 1
            rest[used] = SPACE
            used += 1
    return used
