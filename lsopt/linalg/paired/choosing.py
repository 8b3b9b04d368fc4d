"""The order of the pivots, from one elimination that takes stable ones of least degree.

A pivot is one row or two, by the threshold tests of Duff and Reid (1983). The entries are in a
hash table, so a dense row costs no more to update than a sparse one.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Longs, Mask, larger
from lsopt.core.sparsity import MAX_NONZEROS, Pattern, Rows
from lsopt.jit import helper, kernel, long_running
from lsopt.linalg.supernodal.ordering import dense_in
from lsopt.runtime import memory

THRESHOLD = 1e-3  # no multiplier of a row exceeds its inverse
# An entry in a dense column counts this much. Otherwise the rows that have their largest there
# would all wait for that column, and fill in with each other.
DENSE_WEIGHT = 1e-5
MOST_FILL = 2, 8  # times that of an order without pivoting: at the first try, and at the second
BYTES_PER_ENTRY = 48
NONE = -1
ENTRIES, WORK, LOWEST = range(3)  # counters
DONE, NO_ROOM, TOO_LONG = range(3)


class _Matrix(NamedTuple):
    """What is left to eliminate. Entry e is in two lists, as the links 2 e and 2 e + 1."""

    size: int
    room: int
    counter: Longs
    diagonal: Floats
    value: Floats
    first: Ints  # link, by row
    following: Ints  # by link
    neighbour: Ints
    degree: Ints
    is_dense: Mask
    mask: int
    table: Ints
    place: Ints  # by row: twice its pivot's number, and 1 more if it is the second; else NONE


class _Queue(NamedTuple):
    """Rows by the least degree that their pivot may have; `size` for those that have none."""

    key: Ints
    head: Ints
    later: Ints
    earlier: Ints


class _Front(NamedTuple):
    """The neighbours of the pivot at hand, with their entries in its two columns."""

    row: Ints
    entries: Floats
    position: Ints  # by row, or NONE


def chosen_places(pattern: Pattern, values: Floats, fill: float, most_work: int) -> Ints | None:
    """Each row's `place`. None if that takes far more than this fill, or more updates."""
    size, is_dense = pattern.shape[0], dense_in(pattern)
    for multiple in MOST_FILL:
        if 4 * (room := int(multiple * fill)) > MAX_NONZEROS:
            break
        memory.require(BYTES_PER_ENTRY * room)
        slots = 1 << (2 * room).bit_length()
        first, place, key, later, earlier, position, head = np.full((7, size + 1), NONE, np.int32)
        matrix = _Matrix(
            size=size,
            room=room,
            counter=np.zeros(3, np.int64),
            diagonal=np.zeros(size),
            value=np.empty(room),
            first=first,
            following=np.empty(2 * room, np.int32),
            neighbour=np.empty(2 * room, np.int32),
            degree=np.zeros(size, np.int32),
            is_dense=is_dense,
            mask=slots - 1,
            table=np.full(slots, NONE, np.int32),
            place=place,
        )
        queue = _Queue(key, head, later, earlier)
        front = _Front(np.empty(size, np.int32), np.empty(2 * size), position)
        ending = _choose(pattern.for_kernels, values, matrix, queue, front, most_work)
        if ending != NO_ROOM:
            return place[:size].copy() if ending == DONE else None
    return None


@helper
def _add(a: _Matrix, i: int, j: int, change: float) -> None:
    """To the entry off the diagonal, which is made if need be."""
    low, high = min(i, j), max(i, j)
    slot = (low * 40503 + high * 2654435761 >> 7) & a.mask
    while a.table[slot] != NONE:
        entry = a.table[slot]
        if a.neighbour[2 * entry] == low and a.neighbour[2 * entry + 1] == high:
            a.value[entry] += change
            return
        slot = (slot + 1) & a.mask
    entry = a.table[slot] = a.counter[ENTRIES]
    a.counter[ENTRIES] += 1
    a.value[entry] = change
    for link, row, other in ((2 * entry, high, low), (2 * entry + 1, low, high)):
        a.neighbour[link], a.following[link] = other, a.first[row]
        a.first[row] = link
        a.degree[row] += 1


@helper
def _largest(a: _Matrix, i: int, but: int) -> tuple[float, int]:
    """In a row, and its column. Also drops the links to rows that are eliminated."""
    largest, where, before, link = 0.0, NONE, NONE, a.first[i]
    while link != NONE:
        j = a.neighbour[link]
        a.counter[WORK] += 1
        if a.place[j] == NONE:
            before = link
            size = abs(a.value[link // 2]) * (DENSE_WEIGHT if a.is_dense[j] > a.is_dense[i] else 1)
            if j != but and size > largest:
                largest, where = size, j
        elif before == NONE:
            a.first[i] = a.following[link]
        else:
            a.following[before] = a.following[link]
        link = a.following[link]
    return largest, where


@helper
def _is_stable(a: _Matrix, i: int, j: int, q: float, of_i: float) -> bool:
    """A pivot of two rows, whose entry is q. No other entry of row i exceeds `of_i`."""
    p, r = a.diagonal[i], a.diagonal[j]
    of_j, _ = _largest(a, j, i)
    worst = larger(abs(r) * of_i + abs(q) * of_j, abs(q) * of_i + abs(p) * of_j)
    # The determinant must not be what cancellation has left, either.
    return bool(THRESHOLD * larger(worst, q * q) < abs(p * r - q * q))


@helper
def _pivot_for(a: _Matrix, i: int, most: int) -> tuple[int, int]:
    """The row's partner, which may be itself or NONE, and a bound on their degree.

    A partner that would give a degree above `most` is not tested yet.
    """
    largest, where = _largest(a, i, NONE)
    if not abs(a.diagonal[i]) < THRESHOLD * largest:
        return i, a.degree[i]
    second, _ = _largest(a, i, where)
    partner, least, link = NONE, a.size, a.first[i]
    while link != NONE:
        j, entry = a.neighbour[link], a.value[link // 2]
        degree = min(a.degree[i] + a.degree[j] - 2, a.size - 1)
        if degree < least and abs(entry) >= THRESHOLD * largest:
            if degree > most or _is_stable(a, i, j, entry, second if j == where else largest):
                partner, least = j, degree
        link = a.following[link]
    return partner, least


@helper
def _remove(queue: _Queue, i: int) -> None:
    earlier, later = queue.earlier[i], queue.later[i]
    if earlier == NONE:
        queue.head[queue.key[i]] = later
    else:
        queue.later[earlier] = later
    if later != NONE:
        queue.earlier[later] = earlier


@helper
def _insert(a: _Matrix, queue: _Queue, i: int, key: int) -> None:
    if queue.key[i] != NONE:
        _remove(queue, i)
    later = queue.head[key]
    queue.key[i], queue.earlier[i], queue.later[i], queue.head[key] = key, NONE, later, i
    if later != NONE:
        queue.earlier[later] = i
    a.counter[LOWEST] = min(a.counter[LOWEST], key)


@helper
def _next_pivot(a: _Matrix, queue: _Queue, most_work: int) -> tuple[int, int]:
    while a.counter[WORK] < most_work:
        key = a.counter[LOWEST]
        i = int(queue.head[key])
        if i == NONE:
            a.counter[LOWEST] += 1
            continue
        partner, degree = _pivot_for(a, i, key)
        if partner != NONE and degree <= key:
            return i, partner
        if key < a.size:
            _insert(a, queue, i, degree)
        else:  # following the largest entries leads to a stable pivot (rook pivoting)
            _insert(a, queue, _largest(a, i, NONE)[1], key)
    return NONE, NONE


@helper
def _gather(a: _Matrix, front: _Front, count: int, i: int, other: int) -> tuple[int, float]:
    """Adds a pivot's row to the front. Returns its size, and the entry in the `other` row."""
    link, side, between = a.first[i], a.place[i] % 2, 0.0
    while link != NONE:
        j = a.neighbour[link]
        if j == other:
            between = a.value[link // 2]
        elif a.place[j] == NONE:
            if front.position[j] == NONE:
                front.position[j], front.row[count] = count, j
                front.entries[2 * count] = front.entries[2 * count + 1] = 0.0
                count += 1
            front.entries[2 * front.position[j] + side] = a.value[link // 2]
            a.degree[j] -= 1
        link = a.following[link]
    return count, between


@helper
def _update(a: _Matrix, front: _Front, count: int, p: float, q: float, r: float) -> None:
    determinant, entries = p * r - q * q, front.entries
    inverse = 1 / determinant if determinant else 0.0
    for k in range(count):
        left = (r * entries[2 * k] - q * entries[2 * k + 1]) * inverse
        right = (p * entries[2 * k + 1] - q * entries[2 * k]) * inverse
        a.diagonal[front.row[k]] -= left * entries[2 * k] + right * entries[2 * k + 1]
        for t in range(k):
            change = -left * entries[2 * t] - right * entries[2 * t + 1]
            _add(a, int(front.row[k]), int(front.row[t]), change)


@kernel
@long_running
def _choose(
    given: Rows, values: Floats, a: _Matrix, queue: _Queue, front: _Front, most_work: int
) -> int:
    for i in range(a.size):
        for k in range(given.start[i], given.start[i + 1] - 1):
            _add(a, i, int(given.column[k]), values[k])
        a.diagonal[i] = values[given.start[i + 1] - 1]
    for i in range(a.size):
        _insert(a, queue, i, a.degree[i])
    left, pivots = a.size, 0
    while left:
        i, j = _next_pivot(a, queue, most_work)
        if i == NONE:
            return TOO_LONG
        a.place[j], a.place[i] = 2 * pivots + 1, 2 * pivots
        _remove(queue, i)
        count, between = _gather(a, front, 0, i, j)
        if j != i:
            _remove(queue, j)
            count, _ = _gather(a, front, count, j, i)
        updates = count * (count - 1) // 2
        if a.counter[ENTRIES] + updates > a.room:
            return NO_ROOM
        _update(a, front, count, a.diagonal[i], between, a.diagonal[j] if j != i else 1.0)
        for k in range(count):
            front.position[front.row[k]] = NONE
            _insert(a, queue, front.row[k], a.degree[front.row[k]])
        a.counter[WORK] += updates
        left -= 1 if j == i else 2
        pivots += 1
    return DONE
