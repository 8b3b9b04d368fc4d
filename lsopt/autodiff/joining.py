"""Several graphs as one: all their constraints, and the weighted sum of their objectives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import ExternalFunction, Graph, LinearTerms, Rowset, Tokens


class GraphPart(NamedTuple):
    graph: Graph
    columns: Ints  # by variable: its place in the whole
    is_kept: Mask  # by constraint
    weight: float


def tree_end(tokens: Tokens, root: int) -> int:
    """The token after the tree. It looks no further than twice the tree's length."""
    length = 1
    while not (is_last := np.cumsum(tokens.arity[root : root + length] - 1) == -1).any():
        length *= 2
    return root + 1 + int(is_last.argmax())


def joined(parts: Sequence[GraphPart], n: int) -> Graph:
    """The objectives move to the end, into one tree, so that they need no chain rule."""
    starts = [int(part.graph.objective.root[0]) for part in parts]
    ends = [tree_end(part.graph.tokens, root) for part, root in zip(parts, starts, strict=True)]
    length = sum(part.graph.tokens.length for part in parts) + 2 * len(parts) + 1
    whole = _Whole(length, length - (sum(ends) - sum(starts)) - 2 * len(parts) - 1, len(parts))
    for part, start, end in zip(parts, starts, ends, strict=True):
        whole.add(part, start, end)
    return whole.graph(n)


class _Whole:
    def __init__(self, length: int, root: int, count: int) -> None:
        self._tokens = Tokens(length, *np.zeros((3, length), np.int32))
        self._tokens.op[root] = ops.SUM
        self._tokens.arity[root] = count
        self._root = root
        self._next_token = 0
        self._next_term = root + 1
        self._next_number = self._next_constraint = 0
        self._numbers: list[np.ndarray] = [np.zeros(0)]
        self._roots: list[np.ndarray] = [np.zeros(0)]
        self._term_roots: list[int] = []
        none = Rowset.of(np.zeros(0, np.int32)).linear
        self._of_objective, self._of_constraints = [none], [none]
        self._strings: dict[int, str] = {}
        self._functions: dict[ExternalFunction, int] = {}

    def add(self, part: GraphPart, start: int, end: int) -> None:
        """Its objective's tokens are those from `start` to `end`."""
        graph, term, tokens = part.graph, self._next_term, self._tokens
        position = self._next_token + np.arange(graph.tokens.length)
        position[start:end] = term + 2 + np.arange(end - start)
        position[end:] -= end - start
        tokens.op[term : term + 2] = (ops.MUL, ops.NUMBER)
        tokens.arity[term] = 2
        tokens.argument[term + 1] = self._add_numbers(np.array([part.weight]))[0]
        tokens.op[position], tokens.arity[position] = graph.tokens.op, graph.tokens.arity
        tokens.argument[position] = self._arguments(part, position)
        self._strings |= {int(position[token]): text for token, text in graph.strings.items()}
        self._term_roots.append(term)
        self._next_token += graph.tokens.length - (end - start)
        self._next_term += 2 + end - start

        self._add_linear_terms(part)
        self._roots.append(position[graph.constraints.root[part.is_kept]])

    def _add_linear_terms(self, part: GraphPart) -> None:
        row, variable, coefficient = part.graph.objective.linear
        self._of_objective.append(
            LinearTerms(row, part.columns[variable], part.weight * coefficient)
        )
        row, variable, coefficient = part.graph.constraints.linear
        kept = part.is_kept[row]
        rows = self._next_constraint + np.cumsum(part.is_kept, dtype=np.int32) - 1
        self._of_constraints.append(
            LinearTerms(rows[row[kept]], part.columns[variable[kept]], coefficient[kept])
        )
        self._next_constraint += int(part.is_kept.sum())

    def _add_numbers(self, numbers: np.ndarray) -> np.ndarray:
        self._numbers.append(numbers)
        self._next_number += len(numbers)
        return np.arange(self._next_number - len(numbers), self._next_number)

    def _arguments(self, part: GraphPart, position: np.ndarray) -> Ints:
        graph = part.graph
        _, op, given, _ = part.graph.tokens
        argument = given.copy()
        is_number = (op == ops.NUMBER) | (op == ops.PARAMETER)
        argument[is_number] = self._add_numbers(graph.numbers[given[is_number]])
        known = self._functions
        functions = np.array([known.setdefault(f, len(known)) for f in graph.functions], np.int32)
        for kind, new in (
            (ops.VARIABLE, part.columns),
            (ops.DEFINED, position),
            (ops.CALL, functions),
        ):
            argument[op == kind] = new[given[op == kind]]
        return argument

    def graph(self, n: int) -> Graph:
        def rowset(roots: Sequence[int] | np.ndarray, terms: list[LinearTerms]) -> Rowset:
            linear = LinearTerms._make(map(np.concatenate, zip(*terms, strict=True)))
            return Rowset(np.array(roots, np.int32), linear)

        return Graph(
            n,
            self._tokens,
            np.concatenate(self._numbers),
            rowset([self._root], self._of_objective),
            rowset(np.concatenate(self._roots), self._of_constraints),
            self._strings,
            list(self._functions),
            objective_parts=np.array(self._term_roots, np.int32),
        )
