"""Calls of external functions, which run in groups between the sweeps."""

from collections import defaultdict
from typing import Any

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff.graph import Graph, Signature
from lsopt.autodiff.terms import Trees, children
from lsopt.core.problem import Supplied

MOST_KINDS = 10
LEAST_SIZE = 1e-3  # of an argument, for the steps that check a derivative


def call_signature(
    graph: Graph, trees: Trees, varies: Mask, token: int
) -> tuple[tuple[str | None, ...], tuple[bool, ...], list[int]]:
    """The parts of a Signature, and the tokens of the numeric arguments."""
    arguments = children(graph.tokens, trees, token)
    numeric = [argument for argument in arguments if argument not in graph.strings]
    return tuple(map(graph.strings.get, arguments)), tuple(not varies[a] for a in numeric), numeric


class ExternalCalls:
    """Calls of one function that differ only in their numbers, and do not depend on each other."""

    def __init__(
        self, graph: Graph, function: int, signature: Signature, slots: Ints, inputs: Ints
    ) -> None:
        self._evaluate = graph.functions[function].bind(signature, len(slots))
        self._function, self._signature = graph.functions[function], signature
        self.slots, self._inputs = slots, inputs
        # Only the derivatives by arguments that vary are kept.
        rows, columns = np.tril_indices(len(signature.fixed))
        varying = np.flatnonzero(~signature.fixed)
        pairs = np.flatnonzero(~signature.fixed[rows] & ~signature.fixed[columns])
        self._kept = np.zeros(1, np.intp), varying, pairs
        self.gradient_entries = np.repeat(slots, len(varying)), inputs[:, varying].ravel()
        self.hessian_entries = inputs[:, rows[pairs]].ravel(), inputs[:, columns[pairs]].ravel()

    def __call__(self, slots: Floats, order: int) -> Floats:
        """For each call, the value, the gradient or the Hessian's lower triangle; or NaN."""
        if not len(self._kept[order]):
            return np.zeros((len(self.slots), 0))
        return self._evaluate(slots[self._inputs], order).take(self._kept[order], axis=1)

    def supplied(self, slots: Floats) -> list[Supplied]:
        """Of a few of the calls: those with the least and the greatest value of each argument."""
        numbers = slots[self._inputs]
        numbers = numbers[~np.isnan(numbers).any(axis=1)]
        if not numbers.size:
            return []
        # All of Pyomo's Python functions are one here, and differ in their last, fixed argument.
        kinds = np.unique(numbers[:, -1], return_index=True)[1][:MOST_KINDS]
        chosen = np.unique(np.concatenate([numbers.argmin(axis=0), numbers.argmax(axis=0), kinds]))
        return [found for k in chosen for found in self._supplied(numbers[k])]

    def _supplied(self, numbers: Floats) -> list[Supplied]:
        evaluate, fixed = self._function.bind(self._signature, 1), self._signature.fixed
        name, lower = self._function.describe(self._signature, numbers), np.tril_indices(len(fixed))
        places = [k + 1 for k, text in enumerate(self._signature.strings) if text is None]

        def gradient(v: Floats) -> Floats:
            return np.where(fixed, 0.0, evaluate(v[None], 1)[0])

        def hessian(v: Floats) -> Any:
            matrix = np.zeros((len(v), len(v)))
            matrix[lower] = matrix[lower[::-1]] = evaluate(v[None], 2)[0]
            return np.where(fixed | fixed[:, None], 0.0, matrix).dot

        first = Supplied(
            f"the gradient of {name}",
            lambda v: evaluate(v[None], 0)[0].copy(),
            lambda v: gradient(v)[None].dot,
            *(numbers, np.where(fixed, numbers, -np.inf), np.where(fixed, numbers, np.inf)),
            lambda _, j: f"argument {places[j]}",
            np.maximum(np.abs(numbers), LEAST_SIZE),
            is_inner=True,
            is_compiled=self._function.is_compiled,
        )
        second = first._replace(
            name=f"the Hessian of {name}",
            function=gradient,
            derivative=hessian,
            entry=lambda i, j: f"arguments {places[i]} and {places[j]}",
            order=2,
        )
        return [first, second][: self._function.orders_given(numbers)]


def group_calls(
    graph: Graph, trees: Trees, varies: Mask, tokens: Ints, slot_of_token: Ints
) -> list[tuple[int, ExternalCalls]]:
    """Each group with its level, lowest first."""
    members = defaultdict(list)
    for token in tokens.tolist():
        strings, fixed, numeric = call_signature(graph, trees, varies, token)
        key = int(trees.level[token]), int(graph.tokens.argument[token]), strings, fixed
        members[key].append([token, *numeric])
    groups = []
    for (level, function, strings, fixed), rows in members.items():
        slots, signature = (
            slot_of_token[np.array(rows)],
            Signature(strings, np.array(fixed, np.bool_)),
        )
        groups.append((level, ExternalCalls(graph, function, signature, slots[:, 0], slots[:, 1:])))
    return sorted(groups, key=lambda group: group[0])
