"""Calls of external functions, which run in groups between the sweeps."""

from collections import defaultdict

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff.graph import Graph, Signature
from lsopt.autodiff.terms import Trees, children


def call_signature(
    graph: Graph, trees: Trees, varies: Mask, token: int
) -> tuple[tuple[str | None, ...], tuple[bool, ...], list[int]]:
    """The parts of a Signature, and the tokens of the numeric arguments."""
    arguments = children(graph.tokens, trees, token)
    numeric = [argument for argument in arguments if argument not in graph.strings]
    return tuple(map(graph.strings.get, arguments)), tuple(not varies[a] for a in numeric), numeric


class Calls:
    """Calls of one function that differ only in their numbers, and do not depend on each other."""

    def __init__(
        self, graph: Graph, function: int, signature: Signature, slots: Ints, inputs: Ints
    ) -> None:
        self._evaluate = graph.functions[function].bind(signature, len(slots))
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


def group_calls(
    graph: Graph, trees: Trees, varies: Mask, tokens: Ints, slot_of_token: Ints
) -> list[tuple[int, Calls]]:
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
        groups.append((level, Calls(graph, function, signature, slots[:, 0], slots[:, 1:])))
    return sorted(groups, key=lambda group: group[0])
