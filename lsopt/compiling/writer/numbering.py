"""The distinct variables and parameters of a walk, in the order of Pyomo's writer."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core.base.var import VarData
from pyomo.repn.util import FileDeterminism_to_SortComponents, initialize_var_map_from_column_order

from lsopt.arrays import Ints, Longs, gathered
from lsopt.compiling.survey import members_of
from lsopt.jit import kernel


class Numbered(NamedTuple):
    items: list[Any]
    numbers: Ints  # of each use


def numbered(uses: list[Any]) -> Numbered:
    """In the order in which they are met."""
    ids = np.fromiter(map(id, uses), np.int64, len(uses))
    table = np.zeros(1 << (2 * len(ids)).bit_length(), np.int32)
    first, numbers = np.empty(len(ids), np.int32), np.empty(len(ids), np.int32)
    count = _number(len(ids), ids, len(table) - 1, table, first, numbers)
    return Numbered(list(map(uses.__getitem__, first[:count].tolist())), numbers)


def numbered_variables(uses: list[Any], model: Any, config: ConfigDict) -> Numbered:
    """The components in the order in which they are met, and their members in their own."""
    met, numbers = numbered(uses)
    sorter = FileDeterminism_to_SortComponents(config.file_determinism)
    listed = list(initialize_var_map_from_column_order(model, config, {}).values())
    seen = set(map(id, listed))
    for variable in met:
        if id(variable) not in seen:
            owner = variable.parent_component() if isinstance(variable, VarData) else None
            is_indexed = owner is not None and owner.is_indexed()
            members = [*members_of(owner, sorter), variable] if is_indexed else [variable]
            listed += members
            seen.update(map(id, members))
    # All that were met are listed, so their numbers among the listed ones give their order.
    order = numbered(listed + met).numbers[len(listed) :].argsort()
    renumbered = np.empty(len(met), np.int32)
    renumbered[order] = np.arange(len(met), dtype=np.int32)
    return Numbered(list(map(met.__getitem__, order.tolist())), gathered(renumbered, numbers))


@kernel
def _number(size: int, ids: Longs, mask: int, table: Ints, first: Ints, numbers: Ints) -> int:
    """By a hash table of their numbers plus 1. Returns how many are distinct."""
    count = 0
    for k in range(size):
        slot = (ids[k] >> 4) * 40503 & mask  # addresses are multiples of 16
        while table[slot] and ids[first[table[slot] - 1]] != ids[k]:
            slot = (slot + 1) & mask
        if not table[slot]:
            first[count] = k
            count += 1
            table[slot] = count
        numbers[k] = table[slot] - 1
    return count
