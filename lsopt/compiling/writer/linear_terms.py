"""Split each function into linear terms, a constant, and a tree for the rest, as NL does.

A named expression that is a term of a sum is split too, and hands its linear terms on. So a chain
of running totals is linear, and needs no chain rule.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import LinearTerms, Tokens
from lsopt.autodiff.terms import Trees, distribute, is_additive
from lsopt.compiling.writer.inlining import Forest, measure, put
from lsopt.jit import helper, kernel

AS_TERM, AS_OPERAND = 1, 2  # the ways in which a tree is used
TOKENS, NUMBERS, TERMS = range(3)  # counters
SPARE = 8  # tokens and numbers that a tree may need beyond those of its terms


class Split(NamedTuple):
    """The roots are by tree of the forest, and so are the rows of the linear terms."""

    tokens: Tokens
    numbers: Floats
    linear: LinearTerms  # also those whose coefficients have cancelled
    constant: Floats
    rest: Ints  # the root of all but the linear terms and the constant; -1 if that is nothing
    whole: Ints  # for an output, the root of what its tree in the NL model holds


class _Work(NamedTuple):
    numbers: Floats  # the forest's
    trees: Trees  # only `end` is filled in
    factor: Floats  # by token at the top of a tree: its coefficient there
    use: Ints  # by tree
    first_term: Ints  # by tree, and then the end of the last
    term_of: Ints  # by variable: its latest linear term
    counter: Ints


def split(forest: Forest, numbers: Floats, n: int, objectives: int) -> Split:
    """The first outputs are objectives, which keep their constants."""
    length = int(forest.start[-1])
    end = np.empty(length, np.int32)
    work = _Work(
        numbers=numbers,
        trees=Trees(end, end, end),
        factor=np.empty(length),
        use=np.zeros(forest.size, np.int32),
        first_term=np.zeros(forest.size + 1, np.int32),
        term_of=np.empty(n, np.int32),
        counter=np.zeros(3, np.int32),
    )
    _find_uses(forest, work)
    room = 3 * length + SPARE * forest.size
    while True:  # handing terms on can take any amount of room
        work.term_of.fill(-1)
        work.counter.fill(0)
        found = Split(
            Tokens(room, *(np.empty(room, np.int32) for _ in range(3))),
            np.empty(room),
            LinearTerms(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)),
            np.zeros(forest.size),
            *np.full((2, forest.size), -1, np.int32),
        )
        if _split(forest, objectives, work, found):
            break
        room *= 4
    tokens, count, terms = work.counter.tolist()
    return found._replace(
        tokens=Tokens(tokens, *(part[:tokens].copy() for part in found.tokens[1:])),
        numbers=found.numbers[:count].copy(),
        linear=LinearTerms._make(part[:terms].copy() for part in found.linear),
    )


@kernel
def _find_uses(forest: Forest, work: _Work) -> None:
    """From the last tree back, so that each knows all its uses. This also sets the factors."""
    tokens = forest.tokens
    end = work.trees.end
    for tree in range(forest.size - 1, -1, -1):
        token = int(forest.start[tree])
        last = int(forest.start[tree + 1])
        if forest.output[tree] >= 0:
            work.use[tree] = AS_TERM
        measure(tokens, token, last, end)
        work.factor[token] = 1.0
        while token < last and work.use[tree]:
            is_split = work.use[tree] & AS_TERM
            if is_split and is_additive(tokens, work.numbers, end, token):
                distribute(tokens, work.numbers, work.trees, work.factor, token)
                token += 1
                continue
            for inner in range(token, end[token]):
                if tokens.op[inner] == ops.DEFINED:
                    use = AS_TERM if is_split and inner == token else AS_OPERAND
                    work.use[tokens.argument[inner]] |= use
            token = int(end[token])


@kernel
def _split(forest: Forest, objectives: int, work: _Work, out: Split) -> int:
    """Zero if the room does not suffice."""
    for tree in range(forest.size):
        first = int(forest.start[tree])
        size = 3 * (forest.start[tree + 1] - first) + SPARE
        if work.counter[TOKENS] + size > out.tokens.length:
            return 0
        if work.use[tree] == AS_OPERAND:
            out.whole[tree] = work.counter[TOKENS]
            _copy(forest.tokens, first, work, out)
        elif work.use[tree]:
            count = _take_linear_terms(forest, tree, work, out)
            terms = work.counter[TERMS] - work.first_term[tree]
            if count < 0 or work.counter[TOKENS] + size + 3 * terms > out.tokens.length:
                return 0
            is_objective = 0 <= forest.output[tree] < objectives
            if forest.output[tree] >= 0:
                constant = out.constant[tree] if is_objective else 0.0
                out.whole[tree] = _write_rest(forest, tree, count, constant, work, out)
            elif count:
                _write_rest(forest, tree, count, 0.0, work, out)
            if work.use[tree] & AS_OPERAND:
                _write_whole(tree, work, out)
        work.first_term[tree + 1] = work.counter[TERMS]
    return 1


@helper
def _next_term(tokens: Tokens, token: int, last: int, work: _Work) -> int:
    """The first token from this one on that is no sum and no multiple."""
    while token < last and is_additive(tokens, work.numbers, work.trees.end, token):
        token += 1
    return token


@helper
def _is_of_rest(tokens: Tokens, token: int, out: Split) -> bool:
    op = tokens.op[token]
    if op == ops.DEFINED:
        return bool(out.rest[tokens.argument[token]] >= 0)
    return bool(op != ops.NUMBER and op != ops.VARIABLE)


@helper
def _take_linear_terms(forest: Forest, tree: int, work: _Work, out: Split) -> int:
    """And the constant. Returns the number of the other terms, or -1 for lack of room."""
    tokens = forest.tokens
    last = int(forest.start[tree + 1])
    token = _next_term(tokens, int(forest.start[tree]), last, work)
    count = 0
    while token < last:
        op = tokens.op[token]
        argument = int(tokens.argument[token])
        factor = work.factor[token]
        is_named = op == ops.DEFINED
        handed = work.first_term[argument + 1] - work.first_term[argument] if is_named else 1
        if work.counter[TERMS] + handed > out.tokens.length:
            return -1
        if op == ops.NUMBER and factor != 0.0:
            out.constant[tree] += factor * work.numbers[argument]
        elif op == ops.VARIABLE:
            _add_linear_term(tree, argument, factor, work, out)
        elif is_named:
            out.constant[tree] += factor * out.constant[argument]
            for term in range(work.first_term[argument], work.first_term[argument + 1]):
                coefficient = factor * out.linear.coefficient[term]
                _add_linear_term(tree, out.linear.variable[term], coefficient, work, out)
        count += _is_of_rest(tokens, token, out)
        token = _next_term(tokens, int(work.trees.end[token]), last, work)
    return count


@helper
def _add_linear_term(tree: int, variable: int, coefficient: float, work: _Work, out: Split) -> None:
    if work.term_of[variable] >= work.first_term[tree]:
        out.linear.coefficient[work.term_of[variable]] += coefficient
        return
    term = work.counter[TERMS]
    out.linear.row[term] = tree
    out.linear.variable[term] = variable
    out.linear.coefficient[term] = coefficient
    work.term_of[variable] = term
    work.counter[TERMS] += 1


@helper
def _write_rest(
    forest: Forest, tree: int, count: int, constant: float, work: _Work, out: Split
) -> int:
    """The sum of `count` terms and the constant. Returns its root."""
    tokens = forest.tokens
    root = int(work.counter[TOKENS])
    out.rest[tree] = root if count else -1
    has_constant = constant != 0.0 or count == 0
    _write_sum(count + has_constant, work, out)
    last = int(forest.start[tree + 1])
    token = _next_term(tokens, int(forest.start[tree]), last, work)
    while token < last:
        if _is_of_rest(tokens, token, out):
            _write_factor(work.factor[token], work, out)
            if tokens.op[token] == ops.DEFINED:
                _write(ops.DEFINED, out.rest[tokens.argument[token]], 0, work, out)
            else:
                _copy(tokens, token, work, out)
        token = _next_term(tokens, int(work.trees.end[token]), last, work)
    if has_constant:
        _write_number(constant, work, out)
    return root


@helper
def _write_whole(tree: int, work: _Work, out: Split) -> None:
    """A named expression that has been split, put together again."""
    terms = work.counter[TERMS] - work.first_term[tree]
    has_rest = out.rest[tree] >= 0
    has_constant = out.constant[tree] != 0.0 or not (terms or has_rest)
    if not (terms or has_constant):
        out.whole[tree] = out.rest[tree]
        return
    out.whole[tree] = work.counter[TOKENS]
    _write_sum(terms + has_rest + has_constant, work, out)
    for term in range(work.first_term[tree], work.counter[TERMS]):
        _write_factor(out.linear.coefficient[term], work, out)
        _write(ops.VARIABLE, out.linear.variable[term], 0, work, out)
    if has_rest:
        _write(ops.DEFINED, out.rest[tree], 0, work, out)
    if has_constant:
        _write_number(out.constant[tree], work, out)


@helper
def _copy(tokens: Tokens, root: int, work: _Work, out: Split) -> None:
    for token in range(root, work.trees.end[root]):
        op = int(tokens.op[token])
        argument = int(tokens.argument[token])
        if op == ops.NUMBER:
            _write_number(work.numbers[argument], work, out)
        else:
            argument = int(out.whole[argument]) if op == ops.DEFINED else argument
            _write(op, argument, tokens.arity[token], work, out)


@helper
def _write_sum(count: int, work: _Work, out: Split) -> None:
    if count > 1:
        _write(ops.ADD if count == 2 else ops.SUM, 0, count, work, out)


@helper
def _write_factor(factor: float, work: _Work, out: Split) -> None:
    if factor == -1.0:
        _write(ops.NEG, 0, 1, work, out)
    elif factor != 1.0:
        _write(ops.MUL, 0, 2, work, out)
        _write_number(factor, work, out)


@helper
def _write_number(number: float, work: _Work, out: Split) -> None:
    out.numbers[work.counter[NUMBERS]] = number
    _write(ops.NUMBER, work.counter[NUMBERS], 0, work, out)
    work.counter[NUMBERS] += 1


@helper
def _write(op: int, argument: int, arity: int, work: _Work, out: Split) -> None:
    work.counter[TOKENS] = put(out.tokens, work.counter[TOKENS], op, argument, arity)
