"""Differentiate each shape symbolically into three straight-line programs, one per order.

Gradients go forward through the nodes and adjoints backward. The Hessian is the sum over the
nodes of adjoint × second partial × the outer product of the operands' gradients, so its pattern
is exact.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Ints
from lsopt.autodiff import ops, rules
from lsopt.autodiff.rules import MINUS_ONE, ONE, ZERO, Listing, emit, multiply_add, times
from lsopt.autodiff.terms import MAX_INPUTS, Terms
from lsopt.core.sparsity import check_size
from lsopt.jit import helper, kernel

WIDTH = 5  # of a finished instruction: op, a, b, c, result
_LEFT, _RIGHT, _VALUE, _DA, _DB, _DAA, _DAB, _DBB, _ADJOINT, _KIND, _FIELDS = range(11)
_CONSTANT, _OF_PARAMETERS, _OF_VARIABLES = range(3)  # kinds


class Programs(NamedTuple):
    code: Ints
    start: Ints  # at 3 * shape + order
    stores: Ints  # at 3 * shape + order: how many values the program puts out
    memory: Ints  # by shape: how many values it remembers between orders
    registers: Ints  # by shape


class _Nodes(NamedTuple):
    """One shape as binary nodes, operands first. Node 0 stands for a missing operand."""

    counter: Ints  # nodes, inputs
    node: Ints
    gradient: Ints  # by node and input
    hessian: Ints
    input_leaf: Ints
    stack: Ints


def generate_programs(terms: Terms) -> Programs:
    shapes = len(terms.code_start) - 1
    room = 1000 + 20 * len(terms.code)
    tokens = 1 + int((terms.code_start[1:] - terms.code_start[:-1]).max(initial=0))  # of any shape
    most_nodes = 3 * tokens
    instructions = most_nodes * (100 + 4 * min(MAX_INPUTS, tokens) ** 2)

    def ints(size: int) -> Ints:
        return np.empty(size, np.int32)

    sizes = 2, most_nodes * _FIELDS, most_nodes * MAX_INPUTS, MAX_INPUTS**2, MAX_INPUTS, tokens
    nodes, listing = _Nodes(*map(ints, sizes)), Listing(ints(4 * instructions), ints(2))
    scratch = ints(instructions), ints(instructions)
    while True:
        check_size(WIDTH * room, "the code of the derivatives")
        programs = Programs(*map(ints, (WIDTH * room, 3 * shapes + 1, 3 * shapes, shapes, shapes)))
        if _generate(
            shapes, terms.code_start, terms.code, nodes, listing, *scratch, programs, room
        ):
            return programs._replace(code=programs.code[: WIDTH * programs.start[-1]].copy())
        room *= 4


@helper
def _new_node(n: _Nodes, value: int) -> int:
    node = int(n.counter[0])
    n.counter[0] += 1
    for field in range(_FIELDS):
        n.node[node * _FIELDS + field] = ZERO
    for i in range(MAX_INPUTS):
        n.gradient[node * MAX_INPUTS + i] = ZERO
    n.node[node * _FIELDS + _VALUE] = value
    return node


@helper
def _leaf(n: _Nodes, out: Listing, op: int, leaf: int) -> int:
    if op == ops.LITERAL:
        return _new_node(n, emit(out, op, leaf, ZERO, ZERO))
    node = _new_node(n, emit(out, ops.LOAD, leaf, ZERO, ZERO))
    if op == ops.PARAMETER:
        n.node[node * _FIELDS + _KIND] = _OF_PARAMETERS
    if op == ops.VARIABLE:
        n.node[node * _FIELDS + _KIND] = _OF_VARIABLES
        i = 0
        while i < n.counter[1] and n.input_leaf[i] != leaf:
            i += 1
        n.input_leaf[i], n.counter[1] = leaf, max(n.counter[1], i + 1)
        n.gradient[node * MAX_INPUTS + i] = ONE
    return node


@helper
def _operation(n: _Nodes, out: Listing, op: int, left: int, right: int) -> int:
    a, b = n.node[left * _FIELDS + _VALUE], n.node[right * _FIELDS + _VALUE]
    db, dab, dbb = ZERO, ZERO, ZERO
    if right == 0:
        value, da, daa = rules.unary(out, op, a)
    elif op == ops.POW and out.code[4 * b] == ops.LITERAL:
        value, da, daa = rules.small_power(out, a, out.code[4 * b + 1])
    else:
        value, da, db, daa, dab, dbb = rules.binary(out, op, a, b)
    node = _new_node(n, value)
    at = node * _FIELDS
    kind, other = n.node[left * _FIELDS + _KIND], n.node[right * _FIELDS + _KIND]
    n.node[at + _KIND] = max(kind, other)
    # A parameter that is zero switches its term off, defined or not, as it does in Pyomo's writer.
    if op == ops.MUL and (kind == _OF_PARAMETERS or other == _OF_PARAMETERS):
        out.code[4 * value] = ops.SELECT_MUL_ADD
    n.node[at + _LEFT], n.node[at + _RIGHT], n.node[at + _DA], n.node[at + _DB] = (
        left,
        right,
        da,
        db,
    )
    n.node[at + _DAA], n.node[at + _DAB], n.node[at + _DBB] = daa, dab, dbb
    for i in range(n.counter[1]):
        partial = times(out, da, n.gradient[left * MAX_INPUTS + i])
        total = multiply_add(out, db, n.gradient[right * MAX_INPUTS + i], partial)
        n.gradient[node * MAX_INPUTS + i] = total
    return node


@helper
def _forward(code: Ints, first: int, end: int, n: _Nodes, out: Listing) -> int:
    """Build the nodes with their values and gradients; returns the root."""
    n.counter[0], n.counter[1], out.status[rules.LENGTH] = 0, 0, 0
    out.status[rules.PRODUCT] = ops.MUL_ADD
    for token in range(first, end):
        op = int(code[token] & 255)
        if op == ops.IF or op == ops.MIN or op == ops.MAX or op == ops.PARAMETER:
            out.status[rules.PRODUCT] = ops.SELECT_MUL_ADD
    for constant in range(rules.FIRST_FREE):
        emit(out, ops.LITERAL, -2 if constant == MINUS_ONE else 2 * constant, ZERO, ZERO)
    _new_node(n, ZERO)
    depth = 0
    for token in range(end - 1, first - 1, -1):
        op, detail = int(code[token] & 255), int(code[token] >> 8)
        if op <= ops.LITERAL:
            node, detail = _leaf(n, out, op, detail), 0
        elif op == ops.SUM:
            node = n.stack[depth - 1] if detail else _new_node(n, ZERO)
            for k in range(1, detail):
                node = _operation(n, out, ops.ADD, node, n.stack[depth - 1 - k])
        elif op == ops.IF:
            taken = _operation(n, out, ops.WHEN, n.stack[depth - 1], n.stack[depth - 2])
            other = _operation(n, out, ops.UNLESS, n.stack[depth - 1], n.stack[depth - 3])
            node = _operation(n, out, ops.ADD, taken, other)
        else:
            right = n.stack[depth - 2] if detail == 2 else 0
            node = _operation(n, out, op, n.stack[depth - 1], right)
        depth += 1 - detail
        n.stack[depth - 1] = node
    return int(n.stack[0])


@helper
def _add_outer_product(n: _Nodes, out: Listing, weight: int, left: int, right: int) -> None:
    """Add the lower triangle of weight × ∇left ∇rightᵀ to the Hessian."""
    for i in range(n.counter[1]):
        scaled = times(out, weight, n.gradient[left * MAX_INPUTS + i])
        for j in range(i + 1):
            at, other = i * MAX_INPUTS + j, n.gradient[right * MAX_INPUTS + j]
            n.hessian[at] = multiply_add(out, scaled, other, n.hessian[at])


@helper
def _backward(n: _Nodes, out: Listing, root: int) -> None:
    for at in range(n.counter[1] * MAX_INPUTS):
        n.hessian[at] = ZERO
    n.node[root * _FIELDS + _ADJOINT] = ONE
    for node in range(root, 0, -1):
        at = node * _FIELDS
        adjoint = n.node[at + _ADJOINT]
        for side in range(2):
            operand = n.node[at + _LEFT + side]
            own = operand * _FIELDS + _ADJOINT
            n.node[own] = multiply_add(out, adjoint, n.node[at + _DA + side], n.node[own])
            for other in range(2):
                weight = times(out, adjoint, n.node[at + _DAA + side + other])
                _add_outer_product(n, out, weight, operand, n.node[at + _LEFT + other])


@helper
def _add_stores(n: _Nodes, out: Listing, root: int, order: int) -> None:
    """STORE takes the value, then the leaves that it is a derivative by."""
    if order == 0:
        emit(out, ops.STORE, n.node[root * _FIELDS + _VALUE], 0, 0)
        return
    for i in range(n.counter[1]):
        for j in range(i + 1 if order == 2 else 1):
            value = (
                n.hessian[i * MAX_INPUTS + j] if order == 2 else n.gradient[root * MAX_INPUTS + i]
            )
            if value != ZERO:
                emit(out, ops.STORE, value, n.input_leaf[i], n.input_leaf[j])


@helper
def _is_remembered(out: Listing, at: int) -> bool:
    return bool(ops.POW <= out.code[4 * at] <= ops.ATANH)


@helper
def _mark_needed(out: Listing, needed: Ints, first_store: int, order: int) -> None:
    """Set bit `order` of every instruction that this order's stores depend on."""
    bit = 1 << order
    for at in range(out.status[rules.LENGTH] - 1, -1, -1):
        op = out.code[4 * at]
        if at >= first_store:
            needed[at] = bit
            needed[out.code[4 * at + 1]] |= bit
        elif needed[at] & bit and op != ops.LOAD and op != ops.LITERAL:
            if not (_is_remembered(out, at) and needed[at] & (bit - 1)):
                for operand in range(1, 4):
                    needed[out.code[4 * at + operand]] |= bit


@helper
def _put(code: Ints, at: int, op: int, a: int, b: int, c: int, result: int) -> int:
    code[WIDTH * at], code[WIDTH * at + 1], code[WIDTH * at + 2] = op, a, b
    code[WIDTH * at + 3], code[WIDTH * at + 4] = c, result
    return at + 1


@helper
def _write(out: Listing, needed: Ints, register: Ints, p: Programs, shape: int, order: int) -> None:
    """Copy what one order needs, on consecutive registers."""
    end, bit, used, memory, stores = p.start[3 * shape + order], 1 << order, 0, 0, 0
    for at in range(out.status[rules.LENGTH]):
        op, a, b, c = (
            out.code[4 * at],
            out.code[4 * at + 1],
            out.code[4 * at + 2],
            out.code[4 * at + 3],
        )
        shared = _is_remembered(out, at) and needed[at] & (needed[at] - 1) != 0
        if needed[at] & bit:
            register[at] = used
            if op == ops.STORE:
                end, stores = _put(p.code, end, op, register[a], b, c, stores), stores + 1
            elif shared and needed[at] & (bit - 1):
                end = _put(p.code, end, ops.RECALL, memory, 0, 0, used)
            elif op == ops.LOAD or op == ops.LITERAL:
                end = _put(p.code, end, op, a, 0, 0, used)
            else:
                end = _put(p.code, end, op, register[a], register[b], register[c], used)
                if shared:
                    end = _put(p.code, end, ops.KEEP, memory, 0, 0, used)
            used += op != ops.STORE
        memory += shared
    p.start[3 * shape + order + 1], p.stores[3 * shape + order] = end, stores
    p.memory[shape], p.registers[shape] = memory, max(used, p.registers[shape])


@kernel
def _generate(
    shapes: int,
    code_start: Ints,
    code: Ints,
    nodes: _Nodes,
    out: Listing,
    needed: Ints,
    register: Ints,
    programs: Programs,
    room: int,
) -> int:
    """Returns 0 if the programs need more room."""
    programs.start[0] = 0
    for shape in range(shapes):
        root = _forward(code, code_start[shape], code_start[shape + 1], nodes, out)
        _backward(nodes, out, root)
        for at in range(out.status[rules.LENGTH]):
            needed[at] = 0
        for order in range(3):
            first_store = out.status[rules.LENGTH]
            _add_stores(nodes, out, root, order)
            _mark_needed(out, needed, first_store, order)
        if programs.start[3 * shape] + 4 * out.status[rules.LENGTH] > room:
            return 0
        programs.registers[shape] = 0
        for order in range(3):
            _write(out, needed, register, programs, shape, order)
    return 1
