"""A greedy order by approximate minimum fill, on the quotient graph.

An eliminated variable becomes an element: the clique of its neighbours. Degrees are bounded as by
Amestoy, Davis and Duff, and the score is Rothberg and Eisenstat's. feral has such an order too, but
only with a whole analysis that takes several times as long.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Ints, Longs
from lsopt.core.sparsity import Pattern, Rows, check_size
from lsopt.jit import helper, kernel, long_running
from lsopt.runtime import memory

ELEMENT, MERGED = -1, -2  # in place of a variable's count of elements


class _Graph(NamedTuple):
    n: int
    room: int
    lists: Ints  # a variable's elements and then its neighbours; an element's variables
    start: Ints
    length: Ints
    elements: Ints
    weight: Ints  # how many variables it stands for; negative while it is in the newest element
    degree: Ints  # of an element: the weight of its variables
    parent: Ints  # what it was absorbed in
    mark: Longs  # 0 for an absorbed element
    # The variables by score, in doubly linked lists. Those of the newest element are in none.
    head: Ints
    later: Ints
    earlier: Ints
    score: Ints
    by_hash: Ints
    sequence: Ints  # of the elements


def minimum_fill(pattern: Pattern) -> tuple[Ints, Ints, Ints]:
    """The variable at each position, and there the parent and the count of its column."""
    n, room = pattern.shape[0], 4 * (pattern.nnz + pattern.shape[0])
    while True:
        memory.require(4 * room)
        check_size(room, "the ordering")
        start, length, elements, degree, later, earlier, score, sequence = np.zeros(
            (8, n), np.int32
        )
        parent, head, by_hash = np.full((3, n), -1, np.int32)
        lists, weight, mark = np.empty(room, np.int32), np.ones(n, np.int32), np.ones(n, np.int64)
        shape = lists, start, length, elements, weight, degree, parent, mark
        graph = _Graph(n, room, *shape, head, later, earlier, score, by_hash, sequence)
        if count := _eliminate_all(graph, pattern.for_kernels):
            order, parents, counts = (np.empty(n, np.int32) for _ in range(3))
            _lay_out(graph, count, order, parents, counts)
            return order, parents, counts
        room *= 2


@helper
def _insert(g: _Graph, i: int, score: int) -> None:
    g.score[i], g.earlier[i], g.later[i] = score, -1, g.head[score]
    if g.head[score] >= 0:
        g.earlier[g.head[score]] = i
    g.head[score] = i


@helper
def _remove(g: _Graph, i: int) -> None:
    if g.later[i] >= 0:
        g.earlier[g.later[i]] = g.earlier[i]
    if g.earlier[i] >= 0:
        g.later[g.earlier[i]] = g.later[i]
    else:
        g.head[g.score[i]] = g.later[i]


@helper
def _read(g: _Graph, matrix: Rows) -> int:
    """Both triangles, without the diagonal. Returns the first free place."""
    for i in range(g.n):
        for k in range(matrix.start[i], matrix.start[i + 1]):
            if matrix.column[k] != i:
                g.degree[i] += 1
                g.degree[matrix.column[k]] += 1
    free = 0
    for i in range(g.n):
        g.start[i] = free
        free += g.degree[i]
        _insert(g, i, g.degree[i])
    for i in range(g.n):
        for k in range(matrix.start[i], matrix.start[i + 1]):
            j = matrix.column[k]
            if j != i:
                g.lists[g.start[i] + g.length[i]], g.lists[g.start[j] + g.length[j]] = j, i
                g.length[i] += 1
                g.length[j] += 1
    return free


@helper
def _form_element(g: _Graph, pivot: int, free: int) -> None:
    """From the pivot's neighbours and the variables of its elements, which it absorbs."""
    own, count, end, size = g.start[pivot], g.elements[pivot], free, 0
    for k in range(count + 1):
        first, last = own + count, own + g.length[pivot]
        if k < count:
            element = g.lists[own + k]
            first, last = g.start[element], g.start[element] + g.length[element]
            g.parent[element], g.mark[element] = pivot, 0
        for place in range(first, last):
            i = g.lists[place]
            if g.weight[i] > 0:
                size += g.weight[i]
                g.weight[i], g.lists[end] = -g.weight[i], i
                end += 1
                _remove(g, i)
    g.start[pivot], g.length[pivot], g.degree[pivot] = free, end - free, size
    g.elements[pivot] = ELEMENT


@helper
def _measure_elements(g: _Graph, pivot: int, stamp: int) -> None:
    """Each one's mark exceeds `stamp` by the weight that it has outside the pivot's element."""
    for place in range(g.start[pivot], g.start[pivot] + g.length[pivot]):
        i = g.lists[place]
        for k in range(g.start[i], g.start[i] + g.elements[i]):
            element = g.lists[k]
            if g.mark[element] >= stamp:
                g.mark[element] += g.weight[i]
            elif g.mark[element]:
                g.mark[element] = stamp + g.degree[element] + g.weight[i]


@helper
def _prune(g: _Graph, pivot: int, i: int, stamp: int) -> None:
    """Drop what the new element covers. A variable with nothing else goes with the pivot."""
    first = g.start[i]
    end, outside, total = first, 0, 0
    for k in range(first, first + g.elements[i]):
        element = g.lists[k]
        if g.mark[element] > stamp:
            outside, total = outside + g.mark[element] - stamp, total + element
            g.lists[end] = element
            end += 1
        elif g.mark[element]:
            g.parent[element], g.mark[element] = pivot, 0
    first_neighbour = end
    for k in range(first + g.elements[i], first + g.length[i]):
        j = g.lists[k]
        if g.weight[j] > 0:
            outside, total, g.lists[end] = outside + g.weight[j], total + j, j
            end += 1
    if outside == 0:
        g.degree[pivot] += g.weight[i]
        g.weight[pivot] += g.weight[i]
        g.parent[i], g.weight[i], g.elements[i] = pivot, 0, MERGED
        return
    g.lists[end] = g.lists[first_neighbour]
    g.lists[first_neighbour] = g.lists[first]
    g.lists[first] = pivot
    g.length[i], g.elements[i] = end + 1 - first, first_neighbour + 1 - first
    g.degree[i], g.score[i] = min(g.degree[i], outside), total % g.n
    g.later[i], g.by_hash[g.score[i]] = g.by_hash[g.score[i]], i


@helper
def _merge_twins(g: _Graph, bucket: int, stamp: int) -> int:
    """Variables with the same lists become one. Returns the next unused stamp."""
    i, g.by_hash[bucket] = g.by_hash[bucket], -1
    while i >= 0 and g.later[i] >= 0:
        for k in range(g.start[i], g.start[i] + g.length[i]):
            g.mark[g.lists[k]] = stamp
        before, j = i, g.later[i]
        while j >= 0:
            is_twin = g.length[j] == g.length[i] and g.elements[j] == g.elements[i]
            for k in range(g.start[j], g.start[j] + g.length[j] * is_twin):
                is_twin = is_twin and g.mark[g.lists[k]] == stamp
            if is_twin:
                g.weight[i] += g.weight[j]
                g.parent[j], g.weight[j], g.elements[j], g.later[before] = i, 0, MERGED, g.later[j]
            else:
                before = j
            j = g.later[j]
        i, stamp = g.later[i], stamp + 1
    return stamp


@helper
def _score_again(g: _Graph, pivot: int, left: int) -> int:
    """The variables of the new element. Returns their least score."""
    first, size, least = g.start[pivot], g.degree[pivot], g.n
    end = first
    for place in range(first, first + g.length[pivot]):
        i = g.lists[place]
        if g.weight[i] < 0:
            g.weight[i], g.lists[end] = -g.weight[i], i
            end += 1
            inside = float(size - g.weight[i])
            g.degree[i] = min(g.degree[i] + size, left) - g.weight[i]
            # The pairs of its neighbours, less those that the element joins already.
            fill = max(0.0, float(g.degree[i]) ** 2 - inside**2) / g.weight[i]
            _insert(g, i, int(math.sqrt(fill)))
            least = min(least, g.score[i])
    g.length[pivot] = end - first
    return least


@kernel
@long_running
def _eliminate_all(g: _Graph, matrix: Rows) -> int:
    """The number of elements, or 0 if there is too little room."""
    free, left, count, least, stamp = _read(g, matrix), g.n, 0, 0, 2
    while left:
        if free + left > g.room:
            return 0
        while g.head[least] < 0:
            least += 1
        pivot = g.sequence[count] = g.head[least]
        _remove(g, pivot)
        g.weight[pivot] = -g.weight[pivot]
        _form_element(g, pivot, free)
        _measure_elements(g, pivot, stamp)
        for place in range(free, free + g.length[pivot]):
            _prune(g, pivot, g.lists[place], stamp)
        stamp += g.n + 1
        for place in range(free, free + g.length[pivot]):
            if g.weight[g.lists[place]] < 0:
                stamp = _merge_twins(g, g.score[g.lists[place]], stamp)
        g.weight[pivot] = -g.weight[pivot]
        left -= g.weight[pivot]
        least = min(least, _score_again(g, pivot, left))
        free, count = free + g.length[pivot], count + 1
    return count


@kernel
def _lay_out(g: _Graph, count: int, order: Ints, parents: Ints, counts: Ints) -> None:
    """Each element's columns come right after those of the elements that it has absorbed."""
    below, first, cursor, top = g.score, g.start, g.later, g.n
    for k in range(count):
        below[g.sequence[k]] = 0
    for k in range(count):
        element = g.sequence[k]
        below[element] += g.weight[element]
        if g.parent[element] >= 0:
            below[g.parent[element]] += below[element]
    for k in range(count - 1, -1, -1):
        element = g.sequence[k]
        above = g.parent[element]
        if above >= 0:
            end = cursor[above]
            cursor[above] -= below[element]
        else:
            end, top = top, top - below[element]
        first[element] = cursor[element] = end - g.weight[element]
        for column in range(first[element], end):
            parents[column], counts[column] = column + 1, g.degree[element] + end - column
        parents[end - 1] = first[above] if above >= 0 else -1
    for i in range(g.n):
        element = i
        while g.elements[element] != ELEMENT:
            element = g.parent[element]
        order[first[element]] = i
        first[element] += 1
