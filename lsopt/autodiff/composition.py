"""What the rules of composition prove about each subexpression, within the variables' bounds.

The rules are those of disciplined convex programming, with signs from interval arithmetic.
"Convex" means that the points where the subexpression is defined form a convex set, and that it is
convex there. A variable with equal bounds is a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.autodiff.terms import Trees, tree_starts
from lsopt.jit import helper, kernel

# The bits of a shape. The last two say that f ≥ 0, and that √f or log f is convex.
CONVEX, CONCAVE, ROOT_CONVEX, LOG_CONVEX = 1, 2, 4, 8
AFFINE = CONVEX | CONCAVE
CONSTANT, LINEAR, QUADRATIC, OTHER = range(4)  # degrees
RISES, TURNS, FALLS = 1, 0, -1  # an outer function, over the range of its argument


class TokenFacts(NamedTuple):
    """By token."""

    low: Floats
    high: Floats
    shape: Ints
    degree: Ints
    factor: Floats  # the token is this multiple of its core
    core: Ints
    terms: Ints  # how many it has, with all its sums written out


class _FactsSource(NamedTuple):
    numbers: Floats
    end: Ints
    lower: Floats
    upper: Floats


def facts_of(graph: Graph, trees: Trees, lower: Floats, upper: Floats) -> TokenFacts:
    low, high, factor = np.empty((3, graph.tokens.length))
    shape, degree, core, terms = np.empty((4, graph.tokens.length), np.int32)
    facts = TokenFacts(low, high, shape, degree, factor, core, terms)
    source = _FactsSource(graph.numbers, trees.end, lower, upper)
    starts = tree_starts(trees)
    _derive(graph.tokens, source, len(starts), starts, facts)
    return facts


@helper
def _record(
    facts: TokenFacts, token: int, low: float, high: float, shape: int, degree: int
) -> None:
    if degree == CONSTANT and math.isfinite(low):
        shape = AFFINE | ROOT_CONVEX | LOG_CONVEX if low >= 0 else AFFINE
    elif degree == CONSTANT:
        shape, degree = 0, OTHER
    if not low <= high:  # an overflow has left a NaN
        low, high = -math.inf, math.inf
    facts.low[token], facts.high[token] = low, high
    facts.shape[token], facts.degree[token] = shape, degree


@helper
def _times(a: float, b: float) -> float:
    """Of the ends of two intervals, where 0 × ∞ is 0."""
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@helper
def _scaled(shape: int, factor: float) -> int:
    if factor >= 0:
        return shape
    return (CONCAVE if shape & CONVEX else 0) | (CONVEX if shape & CONCAVE else 0)


@helper
def _composed(outer: int, trend: int, inner: int) -> int:
    """h(g) is convex if h is, and g is affine, or convex as h rises, or concave as h falls."""
    if inner & AFFINE == AFFINE:
        return outer
    return 0 if trend == TURNS else outer & _scaled(inner, trend)


@helper
def _trend_of_magnitude(facts: TokenFacts, token: int) -> int:
    return RISES if facts.low[token] >= 0 else FALLS if facts.high[token] <= 0 else TURNS


@helper
def _magnitudes(facts: TokenFacts, token: int) -> tuple[float, float]:
    low, high = facts.low[token], facts.high[token]
    return max(low, -high, 0.0) + 0.0, max(-low, high) + 0.0  # never -0, whose inverse is -∞


@helper
def _rescale(facts: TokenFacts, token: int, operand: int, factor: float) -> None:
    """Give the token the range and the shape of factor × operand."""
    a, b = _times(factor, facts.low[operand]), _times(factor, facts.high[operand])
    degree = facts.degree[operand]
    if not math.isfinite(factor):
        _record(facts, token, -math.inf, math.inf, 0, OTHER)
    elif factor == 0 and degree < OTHER:
        _record(facts, token, 0.0, 0.0, AFFINE, CONSTANT)
    else:
        _record(facts, token, min(a, b), max(a, b), _scaled(facts.shape[operand], factor), degree)


@helper
def _multiple(facts: TokenFacts, token: int, operand: int, factor: float) -> None:
    _rescale(facts, token, operand, factor)
    facts.factor[token] = factor * facts.factor[operand]
    facts.core[token] = facts.core[operand]
    facts.terms[token] = facts.terms[operand]


@helper
def _sum(tokens: Tokens, end: Ints, facts: TokenFacts, token: int) -> None:
    low = high = low_terms = high_terms = 0.0
    shape, degree, terms = AFFINE | ROOT_CONVEX | LOG_CONVEX, CONSTANT, 0
    child = token + 1
    for k in range(tokens.arity[token]):
        least, most, own = facts.low[child], facts.high[child], int(facts.shape[child])
        if tokens.op[token] == ops.SUB and k == 1:
            least, most, own = -most, -least, _scaled(own, -1.0)
        low, low_terms = low + least, low_terms + abs(least)
        high, high_terms = high + most, high_terms + abs(most)
        shape &= own
        degree = max(degree, facts.degree[child])
        terms += facts.terms[child]
        child = end[child]
    # a t + b is zero at the bound t = -b / a, whichever way that was rounded.
    if degree != CONSTANT and abs(low) < ROUNDING * low_terms:
        low = 0.0
    if degree != CONSTANT and abs(high) < ROUNDING * high_terms:
        high = 0.0
    if terms > tokens.length:  # shared sums repeat, and their number can double at each level
        degree, terms = OTHER if degree else CONSTANT, 1
    _record(facts, token, low, high, shape, degree)
    facts.terms[token] = max(terms, 1)


@helper
def _power(facts: TokenFacts, token: int, base: int, p: float) -> None:
    inner, trend = facts.shape[base], _trend_of_magnitude(facts, base)
    is_whole, is_odd = p % 1 == 0, p % 2 == 1
    if trend == TURNS and is_whole and (is_odd or p < 0) or trend == FALLS and not is_whole:
        _record(facts, token, -math.inf, math.inf, 0, OTHER)
        return
    # What is left is ±|base|^p, where a fractional power is undefined for a negative base.
    if is_whole or trend == RISES:
        inner = _composed(CONVEX if trend == TURNS else AFFINE, trend, inner)
    elif p > 1 and inner & AFFINE != AFFINE:
        inner = 0
    if p > 1:
        shape = _composed(CONVEX, RISES, inner)
        shape |= ROOT_CONVEX if shape and p >= 2 else 0
    elif p > 0:
        shape = _composed(CONCAVE, RISES, inner)
    else:
        shape = _composed(CONVEX, FALLS, inner)
    if p >= 0.5 and facts.shape[base] & ROOT_CONVEX:
        shape |= CONVEX
    least, most = _magnitudes(facts, base)
    a, b = math.pow(least, p), math.pow(most, p)
    degree = facts.degree[base]
    if degree != CONSTANT:
        degree = QUADRATIC if degree == LINEAR and p == 2 else OTHER
    _record(facts, token, min(a, b), max(a, b), shape, degree)
    if trend == FALLS and is_odd:
        _rescale(facts, token, token, -1.0)


@helper
def _root(tokens: Tokens, end: Ints, facts: TokenFacts, token: int) -> None:
    """Besides the rules for a power: a geometric mean of concave functions is concave."""
    _power(facts, token, token + 1, 0.5)
    product = facts.core[token + 1]
    if tokens.op[product] == ops.MUL and facts.factor[token + 1] > 0:
        left, right = product + 1, end[product + 1]
        if facts.low[left] >= 0 and facts.low[right] >= 0:
            facts.shape[token] |= facts.shape[left] & facts.shape[right] & CONCAVE


@helper
def _exponential(facts: TokenFacts, token: int, exponent: int, rate: float) -> None:
    """exp(rate × exponent)."""
    a = math.exp(_times(rate, facts.low[exponent]))
    b = math.exp(_times(rate, facts.high[exponent]))
    is_convex = _scaled(facts.shape[exponent], rate) & CONVEX
    shape = CONVEX | ROOT_CONVEX | LOG_CONVEX if is_convex else 0
    _record(facts, token, min(a, b), max(a, b), shape, OTHER if facts.degree[exponent] else 0)


@helper
def _logarithm(facts: TokenFacts, token: int, unit: float) -> None:
    operand = token + 1
    low = math.log(max(facts.low[operand], 0.0)) / unit
    high = math.log(max(facts.high[operand], 0.0)) / unit
    shape = facts.shape[operand] & CONCAVE
    shape |= CONVEX if facts.shape[operand] & LOG_CONVEX else 0
    _record(facts, token, low, high, shape, OTHER if facts.degree[operand] else CONSTANT)


@helper
def _even(facts: TokenFacts, token: int, op: int) -> None:
    """abs or cosh."""
    operand = token + 1
    low, high = _magnitudes(facts, operand)
    if op == ops.COSH:
        low, high = math.cosh(low), math.cosh(high)
    shape = _composed(CONVEX, _trend_of_magnitude(facts, operand), facts.shape[operand])
    _record(facts, token, low, high, shape, OTHER if facts.degree[operand] else CONSTANT)


@helper
def _extreme(facts: TokenFacts, token: int, op: int, left: int, right: int) -> None:
    """min, max, or log(exp(left) + exp(right)), which is at most log 2 above the max."""
    shape = facts.shape[left] & facts.shape[right] & (CONCAVE if op == ops.MIN else CONVEX)
    degree = OTHER if facts.degree[left] or facts.degree[right] else CONSTANT
    if op == ops.MIN:
        low, high = min(facts.low[left], facts.low[right]), min(facts.high[left], facts.high[right])
    else:
        low, high = max(facts.low[left], facts.low[right]), max(facts.high[left], facts.high[right])
    if op == ops.LOG_ADD_EXP:
        high, degree = high + math.log(2.0), OTHER
    _record(facts, token, low, high, shape, degree)


@helper
def _have_one_core(
    tokens: Tokens, source: _FactsSource, facts: TokenFacts, left: int, right: int
) -> bool:
    """Whether they are multiples of what is written alike."""
    first, second = facts.core[left], facts.core[right]
    length = source.end[first] - first
    if source.end[second] - second != length:
        return False
    for k in range(length):
        a, b = first + k, second + k
        op = tokens.op[a]
        if op != tokens.op[b] or tokens.arity[a] != tokens.arity[b] or op == ops.CALL:
            return False
        if op == ops.NUMBER or op == ops.PARAMETER:
            if facts.low[a] != facts.low[b]:
                return False
        elif (op <= ops.STRING or op == ops.REPLACED) and tokens.argument[a] != tokens.argument[b]:
            return False
    return True


@helper
def _entropy(
    tokens: Tokens, source: _FactsSource, facts: TokenFacts, linear: int, other: int
) -> int:
    """The shape of linear × other, if that is a multiple of u log u."""
    log = facts.core[other]
    if tokens.op[log] != ops.LOG or facts.degree[linear] != LINEAR:
        return 0
    if not _have_one_core(tokens, source, facts, linear, log + 1):
        return 0
    sign = facts.factor[linear] * facts.factor[other] * facts.factor[log + 1]
    return _scaled(CONVEX, sign) if sign != 0 else 0


@helper
def _product(tokens: Tokens, source: _FactsSource, facts: TokenFacts, token: int) -> None:
    left, right = token + 1, source.end[token + 1]
    if facts.degree[left] == CONSTANT:
        _multiple(facts, token, right, facts.low[left])
    elif facts.degree[right] == CONSTANT:
        _multiple(facts, token, left, facts.low[right])
    elif _have_one_core(tokens, source, facts, left, right):
        _power(facts, token, facts.core[left], 2.0)
        _rescale(facts, token, token, facts.factor[left] * facts.factor[right])
    else:
        a = _times(facts.low[left], facts.low[right])
        b = _times(facts.low[left], facts.high[right])
        c = _times(facts.high[left], facts.low[right])
        d = _times(facts.high[left], facts.high[right])
        shape = _entropy(tokens, source, facts, left, right)
        shape |= _entropy(tokens, source, facts, right, left)
        degree = min(facts.degree[left] + facts.degree[right], OTHER)
        _record(facts, token, min(a, b, c, d), max(a, b, c, d), shape, degree)


@helper
def _quotient(tokens: Tokens, source: _FactsSource, facts: TokenFacts, token: int) -> None:
    top, bottom = token + 1, source.end[token + 1]
    if facts.degree[bottom] == CONSTANT:
        _multiple(facts, token, top, 1 / facts.low[bottom])
    elif facts.degree[top] == CONSTANT:
        _power(facts, token, bottom, -1.0)
        _rescale(facts, token, token, facts.low[top])
    elif facts.low[bottom] >= 0 and facts.shape[facts.core[top]] & ROOT_CONVEX:
        # f² / g is convex if f ≥ 0 is convex and g > 0 is concave.
        _record(facts, token, 0.0, math.inf, CONVEX if facts.shape[bottom] & CONCAVE else 0, OTHER)
        _rescale(facts, token, token, facts.factor[top])
    elif facts.degree[top] == LINEAR and facts.low[bottom] > 0:
        facts.shape[token] = _saturation(tokens, source, facts, top, bottom)


@helper
def _saturation(
    tokens: Tokens, source: _FactsSource, facts: TokenFacts, top: int, bottom: int
) -> int:
    """The shape of top / bottom > 0, if that is a u / (b u + c) = a / b - (a c / b) / (b u + c)."""
    total = facts.core[bottom]
    if tokens.op[total] != ops.ADD and (tokens.op[total] != ops.SUM or tokens.arity[total] != 2):
        return 0
    constant, linear = total + 1, int(source.end[total + 1])
    if facts.degree[linear] == CONSTANT:
        constant, linear = linear, constant
    if facts.degree[constant] != CONSTANT or not _have_one_core(tokens, source, facts, top, linear):
        return 0
    sign = facts.factor[top] * facts.factor[linear] * facts.low[constant]
    return _scaled(CONCAVE, sign) if sign != 0 else 0


@helper
def _raised(tokens: Tokens, end: Ints, facts: TokenFacts, token: int) -> None:
    base, exponent = token + 1, end[token + 1]
    p = facts.low[exponent]
    if facts.degree[exponent] != CONSTANT:
        if facts.degree[base] == CONSTANT and facts.low[base] > 0:
            _exponential(facts, token, exponent, math.log(facts.low[base]))
    elif p == 1:
        _multiple(facts, token, base, 1.0)
    elif p == 0.5:
        _root(tokens, end, facts, token)
    elif p != 0:
        _power(facts, token, base, p)


@helper
def _apply_rule(tokens: Tokens, source: _FactsSource, facts: TokenFacts, token: int) -> None:
    op, argument, first = tokens.op[token], tokens.argument[token], token + 1
    if op == ops.NUMBER or op == ops.PARAMETER:
        _record(facts, token, source.numbers[argument], source.numbers[argument], 0, CONSTANT)
    elif op == ops.SWITCHED_OFF:
        _record(facts, token, 0.0, 0.0, 0, CONSTANT)
    elif op == ops.VARIABLE or op == ops.REPLACED:
        low, high = source.lower[argument], source.upper[argument]
        _record(facts, token, low, high, AFFINE, CONSTANT if low == high else LINEAR)
    elif op == ops.DEFINED:
        _multiple(facts, token, argument, 1.0)
    elif op == ops.NEG or op == ops.SUM and tokens.arity[token] == 1:
        _multiple(facts, token, first, -1.0 if op == ops.NEG else 1.0)
    elif op == ops.ADD or op == ops.SUB or op == ops.SUM:
        _sum(tokens, source.end, facts, token)
    elif op == ops.MUL:
        _product(tokens, source, facts, token)
    elif op == ops.DIV:
        _quotient(tokens, source, facts, token)
    elif op == ops.POW:
        _raised(tokens, source.end, facts, token)
    elif op == ops.SQUARE:
        _power(facts, token, first, 2.0)
    elif op == ops.SQRT:
        _root(tokens, source.end, facts, token)
    elif op == ops.EXP:
        _exponential(facts, token, first, 1.0)
    elif op == ops.LOG or op == ops.LOG10:
        _logarithm(facts, token, 1.0 if op == ops.LOG else math.log(10.0))
    elif op == ops.ABS or op == ops.COSH:
        _even(facts, token, op)
    elif op == ops.MIN or op == ops.MAX or op == ops.LOG_ADD_EXP:
        _extreme(facts, token, op, first, source.end[first])


@kernel
def _derive(
    tokens: Tokens, source: _FactsSource, trees: int, starts: Ints, facts: TokenFacts
) -> None:
    """Operands first. Nothing is known of a token to which no rule applies."""
    for tree in range(trees):
        for token in range(source.end[starts[tree]] - 1, starts[tree] - 1, -1):
            facts.factor[token], facts.core[token], facts.terms[token] = 1.0, token, 1
            _record(facts, token, -math.inf, math.inf, 0, OTHER)
            _apply_rule(tokens, source, facts, token)
