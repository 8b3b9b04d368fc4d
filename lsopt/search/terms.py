"""A model as linear rows in its variables and in its nonlinear terms.

The rows are the constraints, and then the objective. A cut for each term of a sum describes it far
better than one cut for the whole (Tawarmalani and Sahinidis; Hijazi, Bonami and Ouorou).
"""

from typing import Any

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, finite_part
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.composition import LINEAR, QUADRATIC
from lsopt.autodiff.expansion import Structure, Summands
from lsopt.autodiff.graph import Rowset
from lsopt.autodiff.rows import CompiledRows
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Matrix, Pattern, add_at
from lsopt.search.propagation import Box
from lsopt.structure.convexity import products_of
from lsopt.structure.quadratic_forms import are_semidefinite

CROWDED = 4  # summands for each variable of a row


class Terms:
    """What is proved of them holds within `box`."""

    matrix: Matrix  # its columns are the variables, and then the terms
    sides: Box  # of the rows, less their constants
    offset: float  # the objective's constant
    row: Ints  # by term
    curvature: Floats  # by term: 1 if it is proved convex, -1 if concave, and else 0
    ranges: Box  # of the terms
    need: Floats  # by row: 1 if only its upper side matters, -1 if only its lower, and else 0
    is_convex: bool  # whether the model is proved to be, but for its integers

    def __init__(self, problem: Problem, box: Box) -> None:
        self._n, self._m = problem.n, problem.m
        functions = problem.functions
        lower, upper = np.append(problem.cl, -np.inf), np.append(problem.cu, np.inf)
        self.need = 1.0 * np.isfinite(upper) - np.isfinite(lower)
        self.need[-1] = 1.0
        if isinstance(functions, CompiledFunctions):
            constants = self._split(problem, functions, box)
        else:
            constants = self._of_linear_rows(problem, box)
        is_known = np.isfinite(constants)
        self.sides = Box(
            np.where(is_known, lower - constants, -np.inf)[:-1],
            np.where(is_known, upper - constants, np.inf)[:-1],
        )
        self.offset = float(constants[-1])
        is_bounded = np.append(np.isfinite(problem.cl) | np.isfinite(problem.cu), True)
        has_right_shape = (self.curvature == self.need[self.row]) & (self.curvature != 0)
        self.is_convex = bool(is_known.all() and has_right_shape[is_bounded[self.row]].all())

    def __len__(self) -> int:
        return len(self.row)

    def _of_linear_rows(self, problem: Problem, box: Box) -> Floats:
        """Of a model with grey boxes, which is not evaluated here. The other rows are unknown."""
        functions, x = problem.functions, np.clip(problem.x0, *box)
        pattern, is_linear = functions.jacobian_pattern, functions.linear_constraints
        values = finite_part(functions.jacobian(x)) * is_linear[pattern.rows]
        shape = self._m + 1, self._n
        self.matrix = Matrix.from_entries(pattern.rows, pattern.indices, values, shape)
        self.row, self.curvature = np.zeros(0, np.int32), np.zeros(0)
        self.ranges = Box(np.zeros(0), np.zeros(0))
        constants = functions.constraints(x) - pattern.dot(values, x)
        return np.append(np.where(is_linear, constants, np.nan), np.nan)

    def _split(self, problem: Problem, functions: CompiledFunctions, box: Box) -> Floats:
        """Returns the constant of each row."""
        graph, n, m = functions.graph, self._n, self._m
        structure = functions.structure(*box)
        roots = np.append(graph.constraints.root, graph.objective.root)
        signs = np.append(np.ones(m), problem.sense)
        summands, constants = structure.expanded(roots, signs[: len(roots)])
        constants = np.append(constants, np.zeros(m + 1 - len(roots)))
        is_linear = structure.facts.degree[summands.token] == LINEAR
        linear, self._summands = summands.select(is_linear), summands.select(~is_linear)
        of_objective = graph.objective.linear
        parts: tuple[Any, ...] = (
            graph.constraints.linear,
            (of_objective.row + m, of_objective.variable, problem.sense * of_objective.coefficient),
            (linear.owner, graph.tokens.argument[linear.token], linear.weight),
        )
        rows, columns, values = (np.concatenate([part[k] for part in parts]) for k in range(3))
        constants[rows[~np.isfinite(values)]] = np.nan
        constants[self._summands.owner[~np.isfinite(self._summands.weight)]] = np.nan

        tokens = Rowset.of(self._summands.token)
        self._functions = CompiledRows(graph, functions.trees, tokens, roots[:0])
        self._relax_definitions(Matrix.from_entries(rows, columns, values, (m + 1, n)), problem)
        self._group(structure)
        self.matrix = Matrix.from_entries(
            np.append(rows, self.row),
            np.append(columns, n + np.arange(len(self))),
            np.append(finite_part(values), np.ones(len(self))),
            (m + 1, n + len(self)),
        )
        return constants

    def _relax_definitions(self, linear: Matrix, problem: Problem) -> None:
        """t = f(x) is as good as t ≥ f(x), if t is minimised and nothing else has it."""
        pattern, values = linear
        is_objective = pattern.rows == self._m
        cost = np.zeros(self._n)
        cost[pattern.indices[is_objective]] = values[is_objective]
        uses = np.bincount(pattern.indices[~is_objective], minlength=self._n)
        uses[self._functions.jacobian_pattern.indices] = 0
        is_defined = (uses == 1) & np.isinf(np.where(cost > 0, problem.xl, problem.xu))
        is_defined[problem.integers] = False
        pull = (cost * is_defined)[pattern.indices] * values * ~is_objective
        is_equality = np.append(problem.cl == problem.cu, False)[pattern.rows]
        entries = np.flatnonzero((pull != 0) & is_equality)
        self.need[pattern.rows[entries]] = -np.sign(pull[entries])

    def _group(self, structure: Structure) -> None:
        """A summand of the right shape is a term. In each row, the quadratic ones that are only
        convex together are one term, and all that is unproved is another.
        """
        summands, rows = self._summands, self._m + 1
        owner, weight, token = summands
        need = self.need[owner]
        shape = 1.0 * structure.is_convex(token, weight) - structure.is_convex(token, -weight)
        is_alone = (shape != 0) & (shape * need >= 0)
        is_quadratic = (structure.facts.degree[token] == QUADRATIC) & (need != 0)
        is_joint = is_quadratic & np.isin(owner, owner[is_quadratic & ~is_alone])
        is_joint &= _are_convex(structure, Summands(owner, weight * need, token), is_joint, rows)
        # Terms that outnumber their variables, as the data of a fit do, are no separable sum.
        pattern = self._functions.jacobian_pattern
        variables = Pattern.from_entries(owner[pattern.rows], pattern.indices, (rows, self._n))[0]
        is_crowded = np.bincount(owner, minlength=rows) > CROWDED * variables.row_lengths
        is_joint |= is_alone & is_crowded[owner] & (need != 0)
        is_alone &= ~is_joint
        keys = np.where(is_alone, 2 * rows + np.arange(len(owner)), owner + rows * is_joint)
        _, first, term = np.unique(keys, return_index=True, return_inverse=True)
        self._term = term.astype(np.int32)
        self.row = owner[first]
        self.curvature = np.where(is_alone, shape, need * is_joint)[first]
        ends = weight * structure.facts.low[token], weight * structure.facts.high[token]
        self.ranges = Box(
            np.nan_to_num(self._sums(np.minimum(*ends)), nan=-np.inf, neginf=-np.inf),
            np.nan_to_num(self._sums(np.maximum(*ends)), nan=np.inf, posinf=np.inf),
        )
        self.pattern, self._position = Pattern.from_entries(
            self._term[pattern.rows], pattern.indices, (len(self), self._n)
        )

    def _sums(self, of_summands: Floats) -> Floats:
        sums = np.zeros(len(self))
        add_at(sums, self._term, of_summands)
        return sums

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """Their values, and their derivatives on `pattern`."""
        weight, rows = self._summands.weight, self._functions.jacobian_pattern.rows
        derivatives = np.zeros(self.pattern.nnz)
        add_at(derivatives, self._position, weight[rows] * self._functions.jacobian(x))
        return self._sums(weight * self._functions.values(x)), derivatives


def _are_convex(structure: Structure, summands: Summands, chosen: Mask, rows: int) -> Mask:
    """By summand: whether the chosen ones of its row add up to a convex quadratic."""
    if not chosen.any():
        return chosen
    return are_semidefinite(products_of(structure, summands.select(chosen)), rows)[summands.owner]
