"""Whether functions of different graphs are written alike, with the same numbers."""

import hashlib
import os
from functools import cache

import numpy as np

from lsopt.arrays import Floats
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Rowset
from lsopt.autodiff.joining import tree_end
from lsopt.core.sparsity import grouped


class Digests:
    """`identities` say, by variable, which variables of other graphs are the same."""

    def __init__(self, graph: Graph, identities: Floats, rows: Rowset) -> None:
        self._graph, self._identities, self._rows = graph, identities, rows
        _, op, argument, _ = graph.tokens
        self._leaves = np.zeros(len(op))
        is_number = (op == ops.NUMBER) | (op == ops.PARAMETER)
        self._leaves[is_number] = graph.numbers[argument[is_number]]
        self._leaves[op == ops.VARIABLE] = identities[argument[op == ops.VARIABLE]]
        self._start, self._terms = grouped(np.ascontiguousarray(rows.linear.row), len(rows.root))
        self._of_tree = cache(self._tree)

    def of_row(self, row: int) -> bytes:
        terms = self._terms[self._start[row] : self._start[row + 1]]
        variables = self._identities[self._rows.linear.variable[terms]]
        order = np.argsort(variables)
        linear = variables[order].tobytes() + self._rows.linear.coefficient[terms[order]].tobytes()
        return hashlib.sha256(self._of_tree(int(self._rows.root[row])) + linear).digest()

    def _tree(self, root: int) -> bytes:
        graph = self._graph
        span = slice(root, tree_end(self._graph.tokens, root))
        op, argument, arity = (part[span] for part in graph.tokens[1:])
        digest = hashlib.sha256(op.tobytes() + arity.tobytes() + self._leaves[span].tobytes())
        for k in np.flatnonzero((op == ops.DEFINED) | (op == ops.CALL) | (op == ops.STRING)):
            if op[k] == ops.DEFINED:
                digest.update(self._of_tree(int(argument[k])))
            elif op[k] == ops.STRING:
                digest.update(graph.strings[root + int(k)].encode())
            else:  # a function in Python equals no other
                title = getattr(graph.functions[argument[k]], "title", "")
                digest.update(title.encode() or os.urandom(digest.digest_size))
        return digest.digest()
