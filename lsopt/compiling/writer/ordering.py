"""The order of variables in an NL model, with ties broken as Pyomo's writer breaks them."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core.base.var import VarData
from pyomo.repn.util import FileDeterminism_to_SortComponents, initialize_var_map_from_column_order

from lsopt.arrays import Indices, Ints, Longs, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Tokens
from lsopt.jit import kernel

IN_OBJECTIVE, IN_CONSTRAINT = 1, 2
# By the sum of those two, for where a variable is nonlinear: its group in the format.
_GROUP = np.array([3, 2, 1, 0])


class Numbered(NamedTuple):
    items: list[Any]
    numbers: Ints  # of each use


def numbered(uses: list[Any]) -> Numbered:
    """In the order in which they are met."""
    _, first, place = np.unique(_ids(uses), return_index=True, return_inverse=True)
    return _reordered(uses, first, place, np.argsort(first))


def numbered_variables(uses: list[Any], model: Any, config: ConfigDict) -> Numbered:
    """The components in the order in which they are met, and their members in their own."""
    ids, first, place = np.unique(_ids(uses), return_index=True, return_inverse=True)
    sorter = FileDeterminism_to_SortComponents(config.file_determinism)
    listed = list(initialize_var_map_from_column_order(model, config, {}))
    seen = set(listed)
    met = np.argsort(first)
    for key, use in zip(ids[met].tolist(), first[met].tolist(), strict=True):
        if key not in seen:
            owner = uses[use].parent_component() if isinstance(uses[use], VarData) else None
            members = [key]
            if owner is not None and owner.is_indexed():
                members[:0] = map(id, owner.values(sorter))
            listed += members
            seen.update(members)
    # A variable's rank is its first place in the list.
    listed_ids, places = np.unique(np.array(listed, np.int64), return_index=True)
    rank = places[np.searchsorted(listed_ids, ids)]
    return _reordered(uses, first, place, np.argsort(rank))


def _ids(items: list[Any]) -> Longs:
    return np.fromiter(map(id, items), np.int64, len(items))


def _reordered(items: list[Any], first: Indices, place: Indices | Ints, order: Indices) -> Numbered:
    """`first` has an item for each place, and `order` the places in their new order."""
    number = np.empty(len(order), np.int32)
    number[order] = np.arange(len(order), dtype=np.int32)
    return Numbered(list(map(items.__getitem__, first[order].tolist())), number[place])


def nonlinear_in(tokens: Tokens, objectives: Ints, constraints: Ints, n: int) -> Ints:
    """For each variable, whether it is in the trees at these roots."""
    where = np.zeros(tokens.length, np.int32)
    where[objectives] = IN_OBJECTIVE
    where[constraints] = IN_CONSTRAINT
    of_variables = np.zeros(n, np.int32)
    # A tree ends wherever one more token has been read than all the operands that are due.
    due = np.cumsum(tokens.arity - 1, dtype=np.int32)
    start = np.flatnonzero(np.diff(np.minimum.accumulate(np.append(0, due)), prepend=1))
    _spread(tokens, len(start) - 1, start.astype(np.int32), where, of_variables)
    return of_variables


def format_order(where: Ints, is_integer: Mask) -> Indices:
    """Nonlinear in both, in constraints, in objectives, or linear; in each, the integers last."""
    return np.argsort(2 * _GROUP[where] + is_integer, kind="stable")


@kernel
def _spread(tokens: Tokens, count: int, start: Ints, where: Ints, of_variables: Ints) -> None:
    """From the last tree back, since each comes after those that it refers to."""
    for tree in range(count - 1, -1, -1):
        for token in range(start[tree], start[tree + 1]):
            if tokens.op[token] == ops.DEFINED:
                where[tokens.argument[token]] |= where[start[tree]]
            elif tokens.op[token] == ops.VARIABLE:
                of_variables[tokens.argument[token]] |= where[start[tree]]
