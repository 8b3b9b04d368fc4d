"""The distinct objects in a list, by their identity."""

from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Ints, Longs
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
