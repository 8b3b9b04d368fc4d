"""The over- and under-determined parts of the equalities, after Dulmage and Mendelsohn."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Mask
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.termination.reach import reached


class Part(NamedTuple):
    constraints: Mask
    variables: Mask

    @property
    def equations(self) -> int:
        return int(np.count_nonzero(self.constraints))

    @property
    def unknowns(self) -> int:
        return int(np.count_nonzero(self.variables))

    def in_words(self) -> str:
        equations = f"{self.equations:,} equation{'s' * (self.equations != 1)}"
        return f"{equations} for {self.unknowns:,} unknown{'s' * (self.unknowns != 1)}"


class Decomposition(NamedTuple):
    over: Part  # any of its equations may be one too many
    under: Part  # any of its unknowns may lack an equation


def square_part(problem: Problem) -> Part:
    """All the equalities, and all the variables that their bounds do not fix."""
    is_equality = problem.cl == problem.cu
    if problem.complementarity:  # their bounds do not count
        is_equality[problem.complementarity.partner] = False
    return Part(is_equality, problem.xl != problem.xu)


def decomposition(problem: Problem, whole: Part) -> Decomposition:
    """Each part is what alternating paths reach from those that a largest matching leaves out."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pattern = problem.functions.jacobian_pattern.select(*whole)[0]
    row_of = maximum_bipartite_matching(pattern.matrix(np.ones(pattern.nnz)), perm_type="row")
    is_matched = row_of[pattern.indices] == pattern.rows
    over = _from_unmatched_rows(pattern, is_matched)
    transposed, entries = pattern.transposed
    under = _from_unmatched_rows(transposed, is_matched[entries])[::-1]
    return Decomposition(*(Part(*map(_spread, whole, part)) for part in (over, under)))


def _from_unmatched_rows(pattern: Pattern, is_matched: Mask) -> tuple[Mask, Mask]:
    is_unmatched = np.ones(pattern.shape[0], np.bool_)
    is_unmatched[pattern.rows[is_matched]] = False
    return reached(pattern, is_unmatched, np.ones(pattern.nnz, np.bool_), is_matched)


def _spread(selected: Mask, among_selected: Mask) -> Mask:
    mask = np.zeros(len(selected), np.bool_)
    mask[selected] = among_selected
    return mask
