"""Split functions into small additive terms, and find the terms that share a shape.

A shared or large subexpression becomes an intermediate function with a slot of its own, so
nothing is inlined twice and every term is small. Slots number the variables, then the numbers,
then the functions.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Longs
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.errors import ModelError
from lsopt.jit import helper, kernel

# An operand with more variables or tokens than this becomes an intermediate.
MAX_OPERAND_INPUTS, MAX_OPERAND_TOKENS = 10, 80
MAX_INPUTS = 3 * MAX_OPERAND_INPUTS
INLINE, INTERMEDIATE, EXPONENT = range(3)  # roles
TOKENS_PER_BUCKET = 32  # of the table of shapes, which are usually very few
FUNCTIONS, TERMS, LEAVES, SHAPES = range(4)  # counters


class Trees(NamedTuple):
    """What each token's subtree looks like."""

    end: Ints
    role: Ints
    level: Ints  # the longest chain of intermediates below it


class Terms(NamedTuple):
    counter: Longs
    root: Ints  # by function: the outputs, then the intermediates
    constant: Floats
    owner: Ints  # by term
    coefficient: Floats
    shape: Ints
    first_leaf: Ints
    leaf: Ints  # slots
    code_start: Ints  # by shape
    code: Ints  # prefix tokens: op + 256 * (leaf, arity or twice the exponent)


class _Workspace(NamedTuple):
    first_number: int
    first_function: int
    slot: Ints  # by token: where an intermediate's value is, or -1
    factor: Floats  # by token
    table_mask: int
    table: Ints  # by hash: the latest shape, or -1
    earlier: Ints  # by shape: the one before it with the same hash


def measure_trees(graph: Graph) -> Trees:
    length = graph.tokens.length
    trees = Trees(*(np.zeros(length, np.int32) for _ in Trees._fields))
    inputs, size = np.empty(length, np.int32), np.empty(length, np.int32)
    _measure(graph.tokens, graph.numbers, trees, inputs, size)
    arguments = {
        child
        for call in (graph.tokens.op == ops.CALL).nonzero()[0]
        for child in children(graph.tokens, trees, int(call))
    }
    for token in graph.strings.keys() - arguments:
        raise ModelError(f"the string {graph.strings[token]!r} is used as a number")
    return trees


def children(tokens: Tokens, trees: Trees, token: int) -> list[int]:
    found, child = [], token + 1
    for _ in range(tokens.arity[token]):
        found.append(child)
        child = int(trees.end[child])
    return found


def tree_starts(trees: Trees) -> Ints:
    """The first token of each tree."""
    starts = np.empty(len(trees.end), np.int32)
    return starts[: _list_starts(len(starts), trees.end, starts)].copy()


@kernel
def _list_starts(length: int, end: Ints, starts: Ints) -> int:
    count, token = 0, 0
    while token < length:
        starts[count], count, token = token, count + 1, int(end[token])
    return count


def split_terms(graph: Graph, trees: Trees, roots: Ints, slot: Ints) -> Terms:
    """The terms of the functions at `roots`. Fills in `slot` for the intermediates they use."""
    room = graph.tokens.length + len(roots) + 1  # most of it is never touched, and costs nothing
    root, owner, shape, first_leaf, code_start, earlier = np.empty((6, room), np.int32)
    code_start[0] = 0
    terms = Terms(
        counter=np.array([len(roots), 0, 0, 0], np.int64),
        root=root,
        constant=np.empty(room),
        owner=owner,
        coefficient=np.empty(room),
        shape=shape,
        first_leaf=first_leaf,
        leaf=np.empty(2 * room, np.int32),
        code_start=code_start,
        code=np.empty(2 * room, np.int32),
    )
    terms.root[: len(roots)] = roots
    table_size = 1 << (room // TOKENS_PER_BUCKET).bit_length()
    first_function = graph.n + len(graph.numbers)
    table, factor = np.full(table_size, -1, np.int32), np.empty(room)
    work = _Workspace(graph.n, first_function, slot, factor, table_size - 1, table, earlier)
    _split(graph.tokens, graph.numbers, trees, work, terms)
    functions, count, leaves, shapes = terms.counter.tolist()
    sizes = [4, *[functions] * 2, *[count] * 4, leaves, shapes + 1, terms.code_start[shapes]]
    arrays: tuple[np.ndarray, ...] = terms
    return Terms._make([array[:size].copy() for array, size in zip(arrays, sizes, strict=True)])


@helper
def is_additive(tokens: Tokens, numbers: Floats, end: Ints, token: int) -> bool:
    op = tokens.op[token]
    if op == ops.MUL or op == ops.DIV:
        right = end[token + 1]
        if tokens.op[right] == ops.NUMBER:
            return bool(numbers[tokens.argument[right]] != 0.0)
        return bool(op == ops.MUL and tokens.op[token + 1] == ops.NUMBER)
    return bool(op == ops.ADD or op == ops.SUB or op == ops.NEG or op == ops.SUM)


@kernel
def _measure(tokens: Tokens, numbers: Floats, trees: Trees, inputs: Ints, size: Ints) -> None:
    root = 0
    while root < tokens.length:
        end, pending = root, 1
        while pending:
            pending += tokens.arity[end] - 1
            end += 1
        for token in range(end - 1, root - 1, -1):
            op = tokens.op[token]
            inputs[token] = op == ops.VARIABLE or op == ops.DEFINED or op == ops.REPLACED
            size[token] = 1
            if op == ops.DEFINED:
                trees.level[token] = trees.level[tokens.argument[token]] + 1
            additive = is_additive(tokens, numbers, trees.end, token)
            child = last = token + 1
            for _ in range(tokens.arity[token]):
                large = inputs[child] > MAX_OPERAND_INPUTS or size[child] > MAX_OPERAND_TOKENS
                if op == ops.CALL or tokens.op[child] == ops.CALL or (large and not additive):
                    trees.role[child] = INTERMEDIATE
                cut = trees.role[child] == INTERMEDIATE
                inputs[token] += 1 if cut else inputs[child]
                size[token] += 1 if cut else size[child]
                trees.level[token] = max(trees.level[token], trees.level[child] + cut)
                last, child = child, trees.end[child]
            trees.end[token] = child
            if op == ops.POW and tokens.op[last] == ops.NUMBER:
                doubled = 2 * numbers[tokens.argument[last]]
                if abs(doubled) <= 16 and doubled == int(doubled):
                    trees.role[last] = EXPONENT
        root = end


@helper
def _slot_of(root: int, work: _Workspace, terms: Terms) -> int:
    """The slot of an intermediate, which joins the queue of functions when first met."""
    if work.slot[root] < 0:
        function = terms.counter[FUNCTIONS]
        terms.root[function], work.slot[root] = root, work.first_function + function
        terms.counter[FUNCTIONS] += 1
    return int(work.slot[root])


@helper
def _shape_of(length: int, work: _Workspace, terms: Terms) -> int:
    """Look up the code just written after the known shapes; keep it if it is new."""
    shapes = terms.counter[SHAPES]
    start, key = terms.code_start[shapes], 0
    for k in range(length):
        key = (key * 1000003 + int(terms.code[start + k])) & 0x7FFFFFFFFF
    key = (key ^ key >> 19) & work.table_mask
    shape = work.table[key]
    while shape >= 0:
        other = terms.code_start[shape]
        same = terms.code_start[shape + 1] - other == length
        for k in range(length):
            same = same and terms.code[other + k] == terms.code[start + k]
        if same:
            return int(shape)
        shape = work.earlier[shape]
    work.earlier[shapes], work.table[key] = work.table[key], shapes
    terms.code_start[shapes + 1] = start + length
    terms.counter[SHAPES] += 1
    return int(shapes)


@helper
def _add_term(
    tokens: Tokens,
    numbers: Floats,
    trees: Trees,
    work: _Workspace,
    terms: Terms,
    top: int,
    own: int,
) -> None:
    """Record the leaves and the shape of the term at `top`, in the function rooted at `own`."""
    first_leaf, leaves = terms.counter[LEAVES], 0
    start, length, token = terms.code_start[terms.counter[SHAPES]], 0, top
    while token < trees.end[top]:
        op, argument = int(tokens.op[token]), int(tokens.argument[token])
        detail, after = int(tokens.arity[token]), token + 1
        if op == ops.CALL or (trees.role[token] == INTERMEDIATE and token != own):
            op, argument, after = ops.VARIABLE, _slot_of(token, work, terms), int(trees.end[token])
        elif op == ops.REPLACED:
            op, after = ops.VARIABLE, int(trees.end[token])
        elif op == ops.SWITCHED_OFF:
            op, detail, after = ops.LITERAL, 0, int(trees.end[token])
        elif op == ops.DEFINED:
            op, argument = ops.VARIABLE, _slot_of(argument, work, terms)
        elif trees.role[token] == EXPONENT:
            op, detail = ops.LITERAL, int(2 * numbers[argument])
        elif op == ops.NUMBER or op == ops.PARAMETER:
            argument += work.first_number
        if op <= ops.VARIABLE:
            detail = 0 if op == ops.VARIABLE else leaves
            while detail < leaves and terms.leaf[first_leaf + detail] != argument:
                detail += 1
            terms.leaf[first_leaf + detail] = argument
            leaves = max(leaves, detail + 1)
        terms.code[start + length] = op + 256 * detail
        length, token = length + 1, after
    term = terms.counter[TERMS]
    terms.shape[term], terms.first_leaf[term] = _shape_of(length, work, terms), first_leaf
    terms.coefficient[term] = work.factor[top]
    terms.counter[TERMS] += 1
    terms.counter[LEAVES] += leaves


@helper
def distribute(tokens: Tokens, numbers: Floats, trees: Trees, factor: Floats, token: int) -> None:
    """Hand an additive token's factor down to its operands."""
    op, left = tokens.op[token], token + 1
    if op == ops.MUL or op == ops.DIV:
        scalar, other = trees.end[left], left
        if tokens.op[scalar] != ops.NUMBER:
            scalar, other = left, scalar
        value = numbers[tokens.argument[scalar]]
        factor[other] = factor[token] * value if op == ops.MUL else factor[token] / value
        factor[scalar] = 0.0
        return
    for k in range(tokens.arity[token]):
        negated = op == ops.NEG or (op == ops.SUB and k == 1)
        factor[left] = -factor[token] if negated else factor[token]
        left = trees.end[left]


@kernel
def _split(tokens: Tokens, numbers: Floats, trees: Trees, work: _Workspace, terms: Terms) -> None:
    function, outputs = 0, terms.counter[FUNCTIONS]
    while function < terms.counter[FUNCTIONS]:
        root = token = terms.root[function]
        work.factor[root], terms.constant[function] = 1.0, 0.0
        if tokens.op[root] == ops.CALL and function >= outputs:
            token += 1
            while token < trees.end[root]:
                if tokens.op[token] != ops.STRING:
                    _slot_of(token, work, terms)
                token = trees.end[token]
        while token < trees.end[root]:
            if is_additive(tokens, numbers, trees.end, token):
                distribute(tokens, numbers, trees, work.factor, token)
                token += 1
                continue
            if work.factor[token] != 0.0:
                if tokens.op[token] == ops.NUMBER:
                    terms.constant[function] += work.factor[token] * numbers[tokens.argument[token]]
                else:
                    terms.owner[terms.counter[TERMS]] = function
                    _add_term(tokens, numbers, trees, work, terms, token, root)
            token = trees.end[token]
        function += 1
