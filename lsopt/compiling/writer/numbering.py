"""The distinct variables and parameters of a walk, in the order of Pyomo's writer."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core.base.var import VarData
from pyomo.repn.util import FileDeterminism_to_SortComponents, initialize_var_map_from_column_order

from lsopt.arrays import Indices, Ints, Longs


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
