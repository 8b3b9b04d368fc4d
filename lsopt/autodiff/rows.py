"""One set of functions, compiled: the objective, or all the constraints."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Longs, Mask, finite_part
from lsopt.autodiff import ops
from lsopt.autodiff.calls import ExternalCalls, group_calls
from lsopt.autodiff.chain import ChainRule
from lsopt.autodiff.graph import Graph, Rowset
from lsopt.autodiff.programs import WIDTH, generate_programs
from lsopt.autodiff.reach import varying
from lsopt.autodiff.sweep import LANES, Batches, list_entries, sweep
from lsopt.autodiff.terms import Terms, Trees, split_terms
from lsopt.core.problem import Supplied
from lsopt.core.products import PRODUCT_BYTES, Congruence
from lsopt.core.sparsity import Matrix, Pattern, Rows, add_at, check_size, merge_entries
from lsopt.jit import kernel
from lsopt.runtime import memory
from lsopt.runtime.records import cached_property


class _Slots(NamedTuple):
    """The variables, the numbers, and then the functions, of which the outputs are last."""

    n: int
    first_function: int
    functions: int
    values: Floats
    constants: Floats  # of the functions
    linear: Rows  # the outputs' terms
    coefficients: Floats


class CompiledRows:
    """Values and derivatives at one point at a time; each order reuses the work of the last.

    Functions are numbered with the intermediates first, in dependency order. `lifted` lists the
    roots of the intermediates that the last variables stand for.
    """

    def __init__(self, graph: Graph, trees: Trees, rows: Rowset, lifted: Ints) -> None:
        self._n, self._m = graph.n, len(rows.root)
        self._first_function = graph.n + len(graph.numbers)
        slot_of_token = np.full(graph.tokens.length, -1, np.int32)
        slot_of_token[lifted] = np.arange(graph.n - len(lifted), graph.n)
        terms = split_terms(graph, trees, rows.root, slot_of_token)

        level = trees.level[terms.root]
        level[: self._m] = graph.tokens.length  # the outputs come last
        by_rank = level.argsort(kind="stable")
        self._rank = np.empty(len(level), np.int32)
        self._rank[by_rank] = np.arange(len(level))
        self._intermediates = len(level) - self._m
        self._roots, self._constants = terms.root[by_rank], terms.constant[by_rank]

        self.slots = np.concatenate([np.zeros(graph.n), graph.numbers, self._constants])
        self._batches, batch_level = self._batch(terms, level)
        self._batch_count = len(self._batches.shape)
        self._value_slot = self._batches.owner + self._first_function
        groups = self._find_calls(graph, trees, slot_of_token)
        self._calls = [calls for _, calls in groups]
        self.has_calls = bool(groups)
        self._call_batch = [int(batch_level.searchsorted(level)) for level, _ in groups]

        linear = rows.linear
        shape = self._m, self._first_function
        self._linear, position = Pattern.from_entries(linear.row, linear.variable, shape)
        self._coefficients = np.zeros(self._linear.nnz)
        add_at(self._coefficients, position, linear.coefficient)
        self._layout = _Slots(
            n=graph.n,
            first_function=self._first_function,
            functions=len(level),
            values=self.slots,
            constants=self._constants,
            linear=self._linear.for_kernels,
            coefficients=self._coefficients,
        )
        self._order_done = -1
        self.outputs = np.empty(0)  # at the last point

    def _ranked(self, slots: Ints) -> Ints:
        if not self._intermediates:
            return slots
        result, functions = slots.copy(), slots >= self._first_function
        result[functions] = (
            self._rank[slots[functions] - self._first_function] + self._first_function
        )
        return result

    def _batch(self, terms: Terms, level: Ints) -> tuple[Batches, Ints]:
        programs = generate_programs(terms)
        key = level[terms.owner].astype(np.int64) * len(terms.code_start) + terms.shape
        order = key.argsort(kind="stable")
        start, memory = np.empty(len(key) + 1, np.int32), np.empty(len(key) + 1, np.int64)
        count = _cut(len(key), key[order], terms.shape[order], programs.memory, start, memory)
        start, memory = start[: count + 1].copy(), memory[: count + 1].copy()
        first = order[start[:-1]]
        batches = Batches(
            programs=programs,
            start=start,
            shape=terms.shape[first],
            memory_start=memory,
            owner=self._rank[terms.owner[order]],
            coefficient=terms.coefficient[order],
            first_leaf=terms.first_leaf[order],
            leaf=self._ranked(terms.leaf),
            slots=self.slots,
            memory=np.empty(memory[-1]),
            registers=np.empty(LANES * (1 + int(programs.registers.max(initial=0)))),
        )
        return batches, level[terms.owner[first]]

    def _find_calls(
        self, graph: Graph, trees: Trees, slot_of_token: Ints
    ) -> list[tuple[int, ExternalCalls]]:
        roots = self._roots[: self._intermediates]
        if not len(roots) or not len(tokens := roots[graph.tokens.op[roots] == ops.CALL]):
            return []
        return group_calls(graph, trees, varying(graph, trees), tokens, self._ranked(slot_of_token))

    def _columns(self, slots: Ints) -> Ints:
        if not self._intermediates:
            return slots
        return np.where(slots < self._n, slots, slots - (self._first_function - self._n))

    def _stored_entries(self, order: int) -> tuple[Ints, Ints]:
        t = self._batches
        count = int(
            (t.start[1:] - t.start[:-1]).astype(np.int64) @ t.programs.stores[3 * t.shape + order]
        )
        what = "the Hessian" if order == 2 else "the Jacobian"
        check_size(count, what)
        memory.require(PRODUCT_BYTES * count, what)
        rows, columns = np.empty(count, np.int32), np.empty(count, np.int32)
        list_entries(t, len(t.shape), order, rows, columns)
        return rows, columns

    @cached_property
    def _local_jacobian(self) -> tuple[Pattern, list[Ints], Floats]:
        """The pattern, the positions of the sweep and of each call, and the constant part."""
        varies = self._linear.indices < self._n
        parts = [
            (self._linear.rows[varies] + self._intermediates, self._linear.indices[varies]),
            self._stored_entries(1),
            *(
                (calls.gradient_entries[0] - self._first_function, calls.gradient_entries[1])
                for calls in self._calls
            ),
        ]
        shape = len(self._roots), self._n + self._intermediates
        pattern, positions = merge_entries([(r, self._columns(c)) for r, c in parts], shape)
        constant = np.zeros(pattern.nnz)
        constant[positions[0]] = self._coefficients[varies]
        return pattern, positions[1:], constant

    @cached_property
    def _local_hessian(self) -> tuple[Pattern, list[Ints]]:
        parts = [self._stored_entries(2)]
        parts += [calls.hessian_entries for calls in self._calls]
        lower = [(self._columns(np.maximum(*p)), self._columns(np.minimum(*p))) for p in parts]
        size = self._n + self._intermediates
        return merge_entries(lower, (size, size))

    @cached_property
    def _chain(self) -> ChainRule:
        return ChainRule(self._local_jacobian[0], self._n)

    @cached_property
    def _congruence(self) -> Congruence:
        return Congruence(self._local_hessian[0], self._chain.tangent_pattern)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._chain.jacobian_pattern if self._intermediates else self._local_jacobian[0]

    @property
    def hessian_pattern(self) -> Pattern:
        return self._congruence.pattern if self._intermediates else self._local_hessian[0]

    @cached_property
    def is_linear(self) -> Mask:
        """Which outputs have a constant gradient."""
        t, nonlinear = self._batches, np.zeros(len(self._roots))
        _mark_curved(t, self._batch_count, nonlinear)
        for calls in self._calls:
            nonlinear[calls.gradient_entries[0] - self._first_function] = 1.0
        if self._intermediates:
            nonlinear = self._chain.dependence(nonlinear)
        return nonlinear[self._intermediates :] == 0

    def wide_roots(self, limit: int) -> Ints:
        """The intermediates of more than `limit` variables that are used nonlinearly."""
        if not self._intermediates:
            return self._roots[:0]
        hessian, curved = self._local_hessian[0], np.zeros(self._n + self._intermediates, np.bool_)
        curved[hessian.rows] = curved[hessian.indices] = True
        roots: Ints = self._roots[: self._intermediates][self._chain.wide(curved[self._n :], limit)]
        return roots

    def supplied(self, x: Floats) -> list[Supplied]:
        if self._calls:
            self.values(x)
        return [found for calls in self._calls for found in calls.supplied(self.slots)]

    def set_numbers(self, indices: Ints, values: Floats) -> None:
        self.slots[self._n + indices] = values
        self._order_done = -1

    def values(self, x: Floats) -> Floats:
        if len(x) != self._n:
            raise ValueError(f"a point has {self._n} variables, not {len(x)}")
        try:
            has_moved = _move(self._layout, x, self._order_done < 0)
        except TypeError:  # it is not a contiguous array of floats
            has_moved = _move(self._layout, np.array(x, np.float64), self._order_done < 0)
        if has_moved:
            self._order_done = -1
            done = self._make_calls() if self._calls else 0
            slots = self.slots
            sweep(self._batches, 0, done, self._batch_count, slots, self._value_slot, slots)
            self.outputs = np.empty(self._m)
            _add_linear_terms(self._layout, self.outputs)
            self._order_done = 0
        return self.outputs

    def _make_calls(self) -> int:
        """Each after the batches that it needs. Returns the first batch that is still due."""
        slots, done = self.slots, 0
        for calls, batch in zip(self._calls, self._call_batch, strict=True):
            if batch > done:
                sweep(self._batches, 0, done, batch, slots, self._value_slot, slots)
            slots[calls.slots], done = calls(slots, 0)[:, 0], batch
        return done

    def jacobian(self, x: Floats) -> Floats:
        self.values(x)
        if self._order_done < 1:
            _, positions, constant = self._local_jacobian
            self._local = self._jacobian = constant.copy()
            sweep(self._batches, 1, 0, self._batch_count, self.slots, positions[0], self._local)
            for k, calls in enumerate(self._calls, 1):
                add_at(self._local, positions[k], calls(self.slots, 1).ravel())
            if self._intermediates:
                self._tangents, self._jacobian = self._chain.first_derivatives(self._local)
            self._order_done = 1
        return self._jacobian

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        local = self._local_hessian_values(x, weights)
        if not self._intermediates:
            return local
        # An undefined tangent belongs to a branch not taken, or has already spoilt the Jacobian.
        return self._congruence(local, finite_part(self._tangents))

    def hessian_product(self, x: Floats, weights: Floats) -> Callable[[Floats], Floats]:
        """v ↦ Hv, without forming H, which a wide sum makes dense. Undefined entries count as 0."""
        local = finite_part(self._local_hessian_values(x, weights))
        times_local = partial(self._local_hessian[0].symmetric_dot, local)
        if not self._intermediates:
            return times_local
        tangents = Matrix(self._chain.tangent_pattern, finite_part(self._tangents))
        return lambda v: tangents.transposed_dot(times_local(tangents.dot(v)))

    def _local_hessian_values(self, x: Floats, weights: Floats) -> Floats:
        self.jacobian(x)
        if self._intermediates:
            weights = self._chain.adjoints(self._local, weights)
        pattern, positions = self._local_hessian
        local = np.zeros(pattern.nnz)
        sweep(self._batches, 2, 0, self._batch_count, weights, positions[0], local)
        for k, calls in enumerate(self._calls, 1):
            weight = weights[calls.slots - self._first_function, None]
            if weight.any():
                weighted = np.where(weight, weight * calls(self.slots, 2), 0.0)
                add_at(local, positions[k], weighted.ravel())
        return local


@kernel
def _cut(size: int, key: Longs, shape: Ints, remembered: Ints, start: Ints, memory: Longs) -> int:
    """Into batches of at most LANES terms with one key. Returns their number."""
    count, memory[0] = 0, 0
    for term in range(size):
        if term == 0 or key[term] != key[term - 1] or term - start[count - 1] == LANES:
            start[count], memory[count + 1] = term, memory[count]
            count += 1
        memory[count] += remembered[shape[term]]
    start[count] = size
    return count


@kernel
def _mark_curved(t: Batches, count: int, nonlinear: Floats) -> None:
    """The owners of the terms that have second derivatives, or a kink."""
    programs = t.programs
    for batch in range(count):
        first = 3 * t.shape[batch]
        is_curved = programs.stores[first + 2] > 0
        for instruction in range(programs.start[first], programs.start[first + 3]):
            op = programs.code[WIDTH * instruction]
            is_curved = is_curved or ops.ABS <= op <= ops.SIGN or op == ops.WHEN
        if is_curved:
            for term in range(t.start[batch], t.start[batch + 1]):
                nonlinear[t.owner[term]] = 1.0


@kernel
def _move(t: _Slots, x: Floats, is_stale: int) -> int:
    """To x. If the functions are due, it resets them to their constants and returns 1."""
    changes = is_stale
    for j in range(t.n):
        changes += t.values[j] != x[j]  # a NaN always does
        t.values[j] = x[j]
    if not changes:
        return 0
    for k in range(t.functions):
        t.values[t.first_function + k] = t.constants[k]
    return 1


@kernel
def _add_linear_terms(t: _Slots, outputs: Floats) -> None:
    first = t.first_function + t.functions - t.linear.height
    for i in range(t.linear.height):
        total = 0.0
        for k in range(t.linear.start[i], t.linear.start[i + 1]):
            total += t.coefficients[k] * t.values[t.linear.column[k]]
        outputs[i] = total + t.values[first + i]
