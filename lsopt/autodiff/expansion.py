"""Subexpressions written out as weighted sums, with the present values of their constants."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.composition import CONCAVE, CONSTANT, CONVEX, TokenFacts, facts_of
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.autodiff.terms import Trees
from lsopt.core.affine import Affine
from lsopt.core.sparsity import Pattern, add_at, check_size
from lsopt.jit import kernel


class Summands(NamedTuple):
    """Each is a weight times a token that is no constant, multiple or sum."""

    owner: Ints  # the position of its sum
    weight: Floats
    token: Ints

    def select(self, chosen: Mask | Indices) -> "Summands":
        return Summands(self.owner[chosen], self.weight[chosen], self.token[chosen])


class Structure:
    """A graph, and what is known of it within these bounds."""

    def __init__(self, graph: Graph, trees: Trees, lower: Floats, upper: Floats) -> None:
        self.graph = graph
        self._end = trees.end
        self.facts = facts_of(graph, trees, lower, upper)

    def is_convex(self, tokens: Ints, weights: Floats) -> Mask:
        """Whether the rules of composition show that for each weight × token."""
        return np.asarray(self.facts.shape[tokens] & np.where(weights > 0, CONVEX, CONCAVE) != 0)

    def signs(self, tokens: Ints) -> Floats:
        """0 where the bounds allow both."""
        return 1.0 * (self.facts.low[tokens] >= 0) - (self.facts.high[tokens] <= 0)

    def expanded(self, roots: Ints, weights: Floats) -> tuple[Summands, Floats]:
        """The summands of each weight × root, and its constant."""
        most = int(self.facts.terms[roots].sum(dtype=np.int64))
        check_size(most, "writing out the shared expressions")
        sums = Summands(np.arange(len(roots), dtype=np.int32), weights, roots)
        found, pending = _empty(most), _empty(int(self.facts.terms[roots].max(initial=0)) + 1)
        constants = np.zeros(len(roots))
        operands = self.graph.tokens, self._end, self.facts
        count = _expand(*operands, len(roots), sums, pending, found, constants)
        return found.select(np.arange(count)), constants

    def factors(self, products: Ints) -> tuple[Ints, Ints]:
        """The two linear tokens of each quadratic summand."""
        left = products + 1
        return left, np.where(self.graph.tokens.op[products] == ops.MUL, self._end[left], left)

    def affine(self, tokens: Ints) -> Affine:
        """Of linear tokens."""
        summands, offsets = self.expanded(tokens, np.ones(len(tokens)))
        variables = self.graph.tokens.argument[summands.token]
        shape = len(tokens), self.graph.n
        pattern, position = Pattern.from_entries(summands.owner, variables, shape)
        coefficients = np.zeros(pattern.nnz)
        add_at(coefficients, position, summands.weight)
        return Affine(pattern, coefficients, offsets)


def _empty(size: int) -> Summands:
    return Summands(np.empty(size, np.int32), np.empty(size), np.empty(size, np.int32))


@kernel
def _expand(
    tokens: Tokens,
    end: Ints,
    facts: TokenFacts,
    count: int,
    sums: Summands,
    pending: Summands,
    found: Summands,
    constants: Floats,
) -> int:
    size = 0
    for owner in range(count):
        pending.token[0], pending.weight[0] = sums.token[owner], sums.weight[owner]
        depth = 1
        while depth:
            depth -= 1
            token, weight = pending.token[depth], pending.weight[depth]
            if facts.degree[token] == CONSTANT:
                constants[owner] += weight * facts.low[token]
                continue
            weight *= facts.factor[token]
            token = facts.core[token]
            if facts.terms[token] == 1:
                found.owner[size], found.weight[size], found.token[size] = owner, weight, token
                size += 1
                continue
            child = token + 1
            for k in range(tokens.arity[token]):
                is_subtracted = tokens.op[token] == ops.SUB and k == 1
                pending.token[depth] = child
                pending.weight[depth] = -weight if is_subtracted else weight
                depth += 1
                child = end[child]
    return size
