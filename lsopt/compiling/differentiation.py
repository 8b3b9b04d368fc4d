"""Pyomo expressions, compiled to be differentiated by every variable and Param in them."""

from typing import Any

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.graph import Graph, Rowset, Tokens
from lsopt.autodiff.rows import CompiledRows
from lsopt.autodiff.terms import measure_trees
from lsopt.compiling.callbacks import external_functions
from lsopt.compiling.data import DataReader
from lsopt.compiling.writer import inlining
from lsopt.compiling.writer.distinct import numbered
from lsopt.compiling.writer.nodes import Unknown
from lsopt.compiling.writer.own import number_functions, with_strings
from lsopt.compiling.writer.walk import Walk
from lsopt.core.problem import Fault
from lsopt.core.sparsity import Matrix
from lsopt.errors import ModelError
from lsopt.runtime.records import cached_property


class Expressions:
    def __init__(self, roots: list[Any]) -> None:
        self.roots = roots
        try:
            walk = Walk(roots, opens_data=True)
            graph = self._graph_of(walk)
            functions = number_functions(graph.tokens, walk.functions)
        except Unknown as unknown:
            raise ModelError(f"an expression with {unknown} cannot be differentiated") from None
        graph = self._graph = with_strings(graph, walk.strings)
        graph.functions = external_functions(list(functions), sorted(set(functions.values())))
        none = np.zeros(0, np.int32)
        self._rows = CompiledRows(graph, measure_trees(graph), graph.constraints, none)

    def _graph_of(self, walk: Walk) -> Graph:
        walked = walk.tokens()
        self.leaves, uses = numbered(walk.variables + walk.parameters)
        walked.argument[walked.op == ops.VARIABLE] = uses[: len(walk.variables)]
        walked.argument[walked.op == ops.PARAMETER] = uses[len(walk.variables) :]
        walked.op[walked.op == ops.PARAMETER] = ops.VARIABLE
        forest = inlining.inlined(walked, inlining.subtree_ends(walked), len(self.roots))
        length = int(forest.start[-1])
        tokens = Tokens(length, *(part[:length] for part in forest.tokens[1:]))
        is_shared = tokens.op == ops.DEFINED
        tokens.argument[is_shared] = forest.start[tokens.argument[is_shared]]
        roots = forest.start[forest.output.argsort(kind="stable")[forest.size - len(self.roots) :]]
        numbers = np.array(walk.numbers, float)
        return Graph(len(self.leaves), tokens, numbers, Rowset.of(roots[:1]), Rowset.of(roots))

    def leaves_at(self, known: list[Any], numbers: Floats) -> tuple[Ints, Floats]:
        """Each leaf's place among the distinct components that are known, or beyond; and its value.

        Those have these numbers, and any other leaf has its present value.
        """
        count = len(known)
        place = numbered(known + self.leaves).numbers[count:]
        values = np.append(numbers[:count], 0.0)[np.minimum(place, count)]
        rest = np.flatnonzero(place >= count)
        values[rest] = DataReader([self.leaves[k] for k in rest.tolist()]).values()
        return place, values

    def kinks(self, leaves: Floats) -> list[Fault]:
        return CompiledFunctions(self._graph).kinks(leaves)

    def values(self, leaves: Floats) -> Floats:
        return self._rows.values(leaves)

    def jacobian(self, values: Floats) -> Matrix:
        """By the leaves, at these values of theirs."""
        return Matrix(self._rows.jacobian_pattern, self._rows.jacobian(values))

    def gradient(self, values: Floats) -> Floats:
        """Of the sum of the roots."""
        return self.jacobian(values).transposed_dot(np.ones(len(self.roots)))

    @cached_property
    def reader(self) -> DataReader:
        """For the present values of the leaves."""
        return DataReader(self.leaves)
