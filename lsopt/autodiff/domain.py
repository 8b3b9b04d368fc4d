"""Where a graph is undefined or not smooth, and a way back into its domain.

The operands of the operations in question are compiled as functions of their own.
"""

from collections.abc import Iterator

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.calls import call_signature
from lsopt.autodiff.graph import Graph, Rowset, Signature
from lsopt.autodiff.lifting import square_roots
from lsopt.autodiff.reach import varying
from lsopt.autodiff.rows import CompiledRows
from lsopt.autodiff.terms import Trees
from lsopt.core.problem import OBJECTIVE, Fault

# The open interval on which each operation has a value and derivatives; a power's depends on
# its exponent.
_DOMAINS = {
    **dict.fromkeys((ops.SQRT, ops.LOG, ops.LOG10, ops.POW), (0.0, np.inf)),
    **dict.fromkeys((ops.ASIN, ops.ACOS, ops.ATANH), (-1.0, 1.0)),
    **dict.fromkeys((ops.SINH, ops.COSH), (-700.0, 700.0)),
    ops.ACOSH: (1.0, np.inf),
    ops.EXP: (-np.inf, 700.0),
    ops.DIV: (0.0, np.inf),
}
KINKED = ops.ABS, ops.MIN, ops.MAX, ops.LT, ops.LE, ops.GE, ops.GT
EXPONENTIAL = ops.EXP, ops.SINH, ops.COSH
HUGE = 230.0  # an exponent at which the cube, which a second derivative may need, overflows
_WORDS = {ops.DIV: "division", ops.POW: "a power"} | dict.fromkeys(KINKED[3:], "a conditional")
MOST_REPORTED, REPAIR_STEPS, MARGIN, NEAR_KINK = 8, 100, 0.1, 1e-5
SEARCHED = 20 * MOST_REPORTED  # tokens, for the constraints that they belong to


class Domain:
    def __init__(self, graph: Graph, trees: Trees, lifted: Ints) -> None:
        self._graph = graph
        self._trees = trees
        self._lifted = lifted
        self._op = graph.tokens.op
        self._conditionals = np.flatnonzero(self._op == ops.IF)
        self._conditions = self._compile(self._conditionals + 1)
        self._limited = np.flatnonzero(np.isin(self._op, list(_DOMAINS)))
        op = self._op[self._limited]
        first = self._limited + 1
        self._arguments = self._compile(np.where(op == ops.DIV, trees.end[first], first))
        self._exponents = self._compile(trees.end[first[op == ops.POW]])

    def _compile(self, tokens: np.ndarray) -> CompiledRows:
        return CompiledRows(self._graph, self._trees, Rowset.of(tokens), self._lifted)

    def _untaken(self, x: Floats) -> Mask:
        end = self._trees.end
        change = np.zeros(len(self._op) + 1, np.int32)
        then = end[self._conditionals + 1]
        skipped = np.where(self._conditions.values(x) != 0, end[then], then)
        skipped = np.append(skipped, np.flatnonzero(self._op == ops.SWITCHED_OFF))
        np.add.at(change, skipped, 1)
        np.add.at(change, end[skipped], -1)
        return np.cumsum(change[:-1]) > 0

    def _outside(self, x: Floats) -> tuple[Mask, Floats, Floats]:
        """Which limited operations fail at x, their arguments, and arguments that would do."""
        op = self._op[self._limited]
        value = self._arguments.values(x)
        intervals = np.zeros((ops.ATANH + 1, 2))
        intervals[list(_DOMAINS)] = list(_DOMAINS.values())
        low, high = intervals[op].T
        outside = (value <= low) | (value >= high)
        outside[op == ops.DIV] &= value[op == ops.DIV] == 0
        exponent = self._exponents.values(x)
        base = value[op == ops.POW]
        whole = exponent == np.round(exponent)
        outside[op == ops.POW] &= np.where(
            base == 0, (exponent < 1) & (exponent != 0), ~whole & (base < 0)
        )
        wanted = np.clip(value, np.maximum(low + MARGIN, -10), np.minimum(high - MARGIN, 10))
        return outside & ~self._untaken(x)[self._limited], value, wanted

    def _constraints_reaching(self, x: Floats, tokens: np.ndarray) -> Iterator[tuple[int, int]]:
        """For the first few of these tokens that a constraint or the objective evaluates at x:
        that function's index, and the token's position.
        """
        graph = self._graph
        end = self._trees.end
        untaken = self._untaken(x)
        roots = np.concatenate([graph.objective_parts[::-1], graph.objective.root])
        first_index = OBJECTIVE + 1 - len(roots)
        roots = np.append(roots, graph.constraints.root)
        uses = np.flatnonzero((self._op == ops.DEFINED) & ~untaken)
        shared = graph.tokens.argument[uses]
        found = 0
        for position, token in enumerate(tokens[:SEARCHED]):
            pending = [token]
            seen = set[int]()
            while pending and found < MOST_REPORTED:
                at = pending.pop()
                if len(holders := np.flatnonzero((roots <= at) & (at < end[roots]))):
                    yield first_index + int(holders[0]), position
                    found += 1
                    break
                callers = set(uses[(shared <= at) & (at < end[shared])].tolist()) - seen
                seen |= callers
                pending += sorted(callers, reverse=True)

    def _word(self, token: int) -> str:
        return _WORDS.get(self._op[token]) or ops.NAMES[self._op[token]]

    def faults(self, x: Floats) -> list[Fault]:
        outside, value, _ = self._outside(x)
        tokens, value = self._limited[outside], value[outside]
        found = [
            Fault(i, self._word(tokens[k]), float(value[k]))
            for i, k in self._constraints_reaching(x, tokens)
        ]
        return found or self._failed_calls(x)

    def overflows(self, x: Floats) -> list[Fault]:
        op = self._op[self._limited]
        value = self._arguments.values(x)
        large = np.isin(op, EXPONENTIAL) & (np.where(op == ops.EXP, value, np.abs(value)) > HUGE)
        large &= ~self._untaken(x)[self._limited]
        tokens, value = self._limited[large], value[large]
        return [
            Fault(i, self._word(tokens[k]), float(value[k]))
            for i, k in self._constraints_reaching(x, tokens)
        ]

    def _failed_calls(self, x: Floats) -> list[Fault]:
        graph = self._graph
        calls = np.flatnonzero(self._op == ops.CALL)
        found = []
        compiled = self._compile(calls)
        varies = varying(graph, self._trees)
        derivatives = compiled.jacobian_pattern.dot(compiled.jacobian(x), np.ones(len(x)))
        calls = calls[~np.isfinite(compiled.values(x) + derivatives)]
        for i, k in self._constraints_reaching(x, calls):
            strings, fixed, numeric = call_signature(graph, self._trees, varies, int(calls[k]))
            numbers = self._compile(np.array(numeric)).values(x)
            function = graph.functions[graph.tokens.argument[calls[k]]]
            name = function.describe(Signature(strings, np.array(fixed, np.bool_)), numbers)
            found.append(Fault(i, f"the external function {name}", next(iter(numbers), np.nan)))
        return found

    def kinks(self, x: Floats) -> list[Fault]:
        tokens = np.flatnonzero(np.isin(self._op, KINKED) & ~self._untaken(x))
        left = self._compile(tokens + 1).values(x)
        right = np.zeros(len(tokens))
        binary = self._op[tokens] != ops.ABS
        right[binary] = self._compile(self._trees.end[tokens[binary] + 1]).values(x)
        near = np.abs(left - right) <= NEAR_KINK * np.maximum(1, np.abs(right))
        roots = np.isin(self._limited, square_roots(self._graph, self._trees))
        radicands = self._arguments.values(x)
        untaken = self._untaken(x)[self._limited]
        varies = self._arguments.jacobian_pattern.row_lengths > 0
        at_zero = roots & varies & (radicands <= NEAR_KINK**2) & ~untaken
        words = [*map(self._word, tokens[near][:SEARCHED]), *["sqrt"] * SEARCHED]
        tokens = np.append(tokens[near], self._limited[at_zero])
        values = np.append(left[near], radicands[at_zero])
        return [
            Fault(i, words[k], float(values[k])) for i, k in self._constraints_reaching(x, tokens)
        ]

    def located(self, x: Floats, tokens: Ints) -> list[Fault]:
        """The first few of these operations, with their constraints and first operands."""
        operands = self._compile(tokens[:SEARCHED] + 1).values(x)
        return [
            Fault(i, self._word(tokens[k]), float(operands[k]))
            for i, k in self._constraints_reaching(x, tokens)
        ]

    def repair(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Average the Newton steps that would bring each failing argument inside, and repeat."""
        pattern = self._arguments.jacobian_pattern
        for _ in range(REPAIR_STEPS):
            outside, value, wanted = self._outside(x)
            jacobian = np.nan_to_num(self._arguments.jacobian(x), posinf=0.0, neginf=0.0)
            shortfall = np.nan_to_num(np.where(outside, wanted - value, 0.0))
            direction = jacobian * shortfall[pattern.rows]
            distance = np.where(
                direction > 0, (upper - x)[pattern.indices], (x - lower)[pattern.indices]
            )
            jacobian = np.where((direction != 0) & (distance > 0), jacobian, 0.0)
            if not jacobian.any():
                break
            lengths = np.maximum(pattern.dot(jacobian**2, np.ones(len(x))), 1e-300)
            votes = np.bincount(pattern.indices, jacobian != 0, len(x))
            step = pattern.transposed_dot(
                jacobian, np.where(lengths > 1e-300, shortfall / lengths, 0.0)
            )
            x = np.clip(x + step / np.maximum(1, votes), lower, upper)
        return x
