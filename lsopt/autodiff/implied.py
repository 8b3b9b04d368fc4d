"""The bounds that the domains of logarithms, roots and powers imply."""

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Rowset
from lsopt.autodiff.reach import always_evaluated
from lsopt.autodiff.rows import CompiledRows
from lsopt.autodiff.terms import Trees
from lsopt.runtime.records import cached_property

SHORT_ARGUMENT = 9  # tokens: enough for a multiple of one variable plus a constant


class ImpliedBounds:
    """Where the argument of a logarithm, a root or a power is linear in one variable."""

    def __init__(self, graph: Graph, trees: Trees, lifted: Ints) -> None:
        self._graph = graph
        self._trees = trees
        op = graph.tokens.op
        tokens = np.flatnonzero((op == ops.LOG) | (op == ops.LOG10) | (op == ops.SQRT))
        powers = np.flatnonzero(op == ops.POW)
        exponents = trees.end[powers + 1]
        constant = op[exponents] == ops.NUMBER
        fractional = graph.numbers[graph.tokens.argument[exponents[constant]]] % 1 != 0
        tokens = np.append(tokens, powers[constant][fractional])
        tokens = tokens[trees.end[tokens + 1] - tokens <= SHORT_ARGUMENT + 1]
        # Compiling an argument tells whether it is linear. One with x² or exp(x) in it is not.
        curved = np.flatnonzero((op[:-1] >= ops.POW) & (op[:-1] <= ops.ATANH))
        curved = curved[op[curved + 1] == ops.VARIABLE]
        first, last = (np.searchsorted(curved, at) for at in (tokens + 1, trees.end[tokens + 1]))
        self._tokens = tokens[first == last]
        self._lifted = lifted
        self._arguments: CompiledRows | None = None

    @cached_property
    def _is_evaluated(self) -> Mask:
        return always_evaluated(self._graph, self._trees)[self._tokens]

    def within(self, lower: Floats, upper: Floats, with_logs: bool) -> tuple[Floats, Floats]:
        graph, tokens = self._graph, self._tokens
        wanted = (
            with_logs | (graph.tokens.op[tokens] == ops.SQRT) | (graph.tokens.op[tokens] == ops.POW)
        )
        if not wanted.any():
            return lower, upper
        if not self._arguments:
            self._arguments = CompiledRows(graph, self._trees, Rowset.of(tokens + 1), self._lifted)
        arguments, pattern = self._arguments, self._arguments.jacobian_pattern
        arguments.set_numbers(graph.parameters, graph.numbers[graph.parameters])
        simple = wanted & arguments.is_linear & (pattern.row_lengths == 1)
        rows = np.flatnonzero(simple & self._is_evaluated)
        zero = np.zeros(graph.n)
        entries = pattern.indptr[rows]
        coefficients = arguments.jacobian(zero)[entries]
        columns = pattern.indices[entries]
        edges = 0.0 - arguments.values(zero)[rows] / coefficients
        # Rounding must not leave the argument negative at the bound.
        inward = np.sign(coefficients) * np.spacing(np.abs(edges))
        edges += inward * (np.abs(coefficients) != 1) * (edges != 0)
        lower, upper = lower.copy(), upper.copy()
        np.fmax.at(lower, columns[coefficients > 0], edges[coefficients > 0])
        np.fmin.at(upper, columns[coefficients < 0], edges[coefficients < 0])
        return lower, upper
