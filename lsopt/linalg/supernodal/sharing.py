"""Which thread computes which panel. It depends on the structure and the thread count alone."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.jit import kernel
from lsopt.linalg.supernodal.panels import FactorStructure

# In operations: smaller jobs take less time than waking a thread does.
LEAST_SHARED_FACTOR, LEAST_SHARED_PANEL = 2e7, 5e6
WORTH_SHARING = 0.8  # of the time on one thread
SUBTREES_PER_THREAD = 1, 2, 4, 8, 16  # the choices
SHARED_PANEL_LOSS = 1.5  # beside subtrees, since the threads wait for each other at every panel


class Schedule(NamedTuple):
    subtrees: list[Ints]  # by thread: panels that need no other thread's
    top: Ints  # the rest
    # The top in order. A run of small panels goes to one thread; the threads share a large panel.
    stages: list[Ints | int]
    columns: list[Mask]  # by thread; the first has those of the top too


def schedule(structure: FactorStructure, threads: int) -> Schedule:
    work, alone = structure.work, Schedule([], structure.every_panel, [structure.every_panel], [])
    if threads == 1 or work.sum() < LEAST_SHARED_FACTOR:
        return alone
    below, is_large = work.copy(), work > LEAST_SHARED_PANEL
    sum_subtrees(structure.count, structure.parent, below)
    in_top = work * np.where(is_large, SHARED_PANEL_LOSS / threads, 1.0)
    plans = (_owners(structure, below, threads, each) for each in SUBTREES_PER_THREAD)
    span, owner = min(((load + in_top[o < 0].sum(), o) for load, o in plans), key=lambda p: p[0])
    if span > WORTH_SHARING * work.sum():
        return alone
    top, *subtrees = (np.flatnonzero(owner == k).astype(np.int32) for k in range(-1, threads))
    stages: list[Ints | int] = []
    large = np.flatnonzero(is_large[top])
    for run in np.split(top, np.sort(np.append(large, large + 1))):
        if len(run):
            stages.append(int(run[0]) if is_large[run[0]] else run)
    lane = np.maximum(owner, 0).take(structure.panel_of)
    return Schedule(subtrees, top, stages, [lane == k for k in range(threads)])


def _owners(
    structure: FactorStructure, below: Floats, threads: int, each: int
) -> tuple[float, Ints]:
    """The most work that one thread gets, and each panel's thread; -1 for the top."""
    count, parent = structure.count, structure.parent
    is_top = below > structure.work.sum() / (each * threads)
    roots = np.flatnonzero(~is_top & (is_top[parent] | (parent < 0))).astype(np.int32)
    roots = roots[np.argsort(-below[roots], kind="stable")]
    load, owner = np.zeros(threads), np.full(count, -1, np.int32)
    _share_out(len(roots), roots, below, threads, load, count, parent, owner)
    return float(load.max()), owner


@kernel
def sum_subtrees(count: int, parent: Ints, work: Floats) -> None:
    for panel in range(count):
        if parent[panel] >= 0:
            work[parent[panel]] += work[panel]


@kernel
def _share_out(
    subtrees: int,
    roots: Ints,
    work: Floats,
    threads: int,
    load: Floats,
    count: int,
    parent: Ints,
    owner: Ints,
) -> None:
    """Each subtree, the largest first, goes to the thread with the least work so far."""
    for k in range(subtrees):
        least = 0
        for thread in range(threads):
            if load[thread] < load[least]:
                least = thread
        owner[roots[k]] = least
        load[least] += work[roots[k]]
    for panel in range(count - 1, -1, -1):
        if owner[panel] < 0 <= parent[panel]:
            owner[panel] = owner[parent[panel]]
