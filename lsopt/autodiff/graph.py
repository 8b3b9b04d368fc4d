"""A model's expressions, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.autodiff import ops


class Tokens(NamedTuple):
    """Expression trees in prefix order, one after another, each after those it refers to.

    `argument` is an index: into the numbers for NUMBER and PARAMETER, the variables for VARIABLE,
    the tokens for DEFINED (the root of the shared expression), and the functions for CALL.
    """

    length: int
    op: Ints
    argument: Ints
    arity: Ints


class LinearTerms(NamedTuple):
    row: Ints
    variable: Ints
    coefficient: Floats


class Rowset(NamedTuple):
    """Functions of the variables: each is an expression plus linear terms."""

    root: Ints
    linear: LinearTerms

    @staticmethod
    def of(roots: Ints | Indices) -> "Rowset":
        """The subexpressions at these tokens."""
        none = np.zeros(0, np.int32)
        return Rowset(roots.astype(np.int32), LinearTerms(none, none, np.zeros(0)))


class Signature(NamedTuple):
    strings: tuple[str | None, ...]  # by argument: None for a number
    fixed: Mask  # by numeric argument: whether it depends on no variable


class ExternalFunction(Protocol):
    @property
    def is_compiled(self) -> bool: ...

    def orders_given(self, numbers: Floats) -> int:
        """How many orders of derivatives are the function's own, and not differences."""

    def bind(self, signature: Signature, calls: int) -> Callable[[Floats, int], Floats]:
        """Takes a row of numbers for each call, and an order, and gives a row for each.

        That holds the value (order 0), the gradient (1) or the Hessian's lower triangle (2). A call
        with a NaN among its numbers is not made.
        """

    def describe(self, signature: Signature, numbers: Floats) -> str:
        """The name, with the function's own complaint about these numbers."""


@dataclass
class Graph:
    n: int
    tokens: Tokens
    numbers: Floats
    objective: Rowset
    constraints: Rowset
    strings: dict[int, str] = field(default_factory=dict)  # by token
    functions: list[ExternalFunction] = field(default_factory=list)
    # The entries of `numbers` that may change between solves.
    parameters: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    # The roots of the objective's terms, where each has a name: the indices below OBJECTIVE.
    objective_parts: Ints = field(default_factory=lambda: np.zeros(0, np.int32))

    def with_zeros_at(self, tokens: Ints) -> "Graph":
        op = self.tokens.op.copy()
        op[tokens] = ops.SWITCHED_OFF
        return replace(self, tokens=self.tokens._replace(op=op))

    def with_variables_for(self, parameters: Ints) -> "Graph":
        """Turn the parameters at these positions into further variables, to differentiate by
        them.
        """
        column = np.full(len(self.numbers), -1, np.int32)
        column[self.parameters[parameters]] = self.n + np.arange(len(parameters))
        op = self.tokens.op.copy()
        argument = self.tokens.argument.copy()
        uses = np.flatnonzero(op == ops.PARAMETER)
        uses = uses[column[argument[uses]] >= 0]
        op[uses] = ops.VARIABLE
        argument[uses] = column[argument[uses]]
        tokens = self.tokens._replace(op=op, argument=argument)
        return replace(self, n=self.n + len(parameters), tokens=tokens)
