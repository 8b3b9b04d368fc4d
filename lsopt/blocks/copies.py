"""Blocks as copies of the first with their own data, and the check that the data are all."""

from collections.abc import Hashable, Iterator

import numpy as np

from lsopt.arrays import ROUNDING, Floats, Indices, Mask
from lsopt.autodiff.digests import Digests
from lsopt.blocks.data import with_data
from lsopt.blocks.job import BlockJob, in_block
from lsopt.blocks.piece import Piece, Written
from lsopt.errors import ModelError

# Shares of the way through the names. Even steps could all miss a difference that recurs.
SPREAD = 0.236, 0.528, 0.764


def verified(job: BlockJob) -> list[Hashable]:
    """The copies that are also built."""
    last = len(job.names) - 1
    chosen = {1, *(round(share * last) for share in SPREAD), last}
    return [name for k, name in enumerate(job.names) if k and (job.verifies_all or k in chosen)]


def copies(job: BlockJob, names: list[Hashable]) -> Iterator[Piece]:
    def written(name: Hashable) -> tuple[Written, Piece]:
        with in_block(name), with_data(job, model := job.model(name), name):
            block = Written(job, model, name)
            return block, block.piece(name)

    first = job.names[0]
    template, piece = written(first)
    to_verify = set(verified(job))
    for name in names:
        if name is not first:
            with in_block(name), with_data(job, template.model, name):
                piece = template.copy(name)
        if name in to_verify and (what := _difference(piece, written(name)[1])):
            raise ModelError(
                f"{name}: as built, it differs from a copy of {first} with its data, in {what}. "
                "Make whatever differs a mutable Param that data sets, or leave data out"
            )
        yield piece


def _difference(copy: Piece, built: Piece) -> str:
    """In words; empty if the two are the same but for their starts.

    Parts are matched by name, since a constraint without finite bounds may be left unwritten.
    """
    ours, theirs = map(_bounded_constraints, (copy, built))
    column = {name: j for j, name in enumerate(copy.labels.variables)}
    if ours.keys() != theirs.keys() or column.keys() != set(built.labels.variables):
        return "its variables or constraints"
    columns = np.array([column[name] for name in built.labels.variables], np.intp)
    written = np.flatnonzero(columns[: built.graph.n] < copy.graph.n)
    rows = np.array([(ours[name], i) for name, i in theirs.items()], np.intp).reshape(-1, 2)
    of_variables = np.c_[copy.xl, copy.xu][columns[written]], np.c_[built.xl, built.xu][written]
    for j in columns[written][_differ(*of_variables)]:
        return f"the bounds of {copy.labels.variables[j]}"
    of_constraints = np.c_[copy.cl, copy.cu][rows[:, 0]], np.c_[built.cl, built.cu][rows[:, 1]]
    for i in rows[_differ(*of_constraints), 0]:
        return f"the bounds of {copy.labels.constraints[i]}"
    if _shared(copy) != _shared(built):
        return "its shared variables or their keys"
    if (copy.maximize, copy.scenario) != (built.maximize, built.scenario):
        return "its sense, its probability or its nodes"
    if set(copy.integers) & set(columns[written]) != set(columns[built.integers]):
        return "its integer variables"
    return _different_function(copy, built, columns, rows)


def _differ(bounds: Floats, others: Floats) -> Mask:
    is_same = np.isclose(bounds, others, rtol=ROUNDING, atol=0, equal_nan=True)
    return np.asarray(~is_same.all(axis=1))


def _bounded_constraints(piece: Piece) -> dict[tuple[str, int], int]:
    """By name, and by how many have had that name: a complementarity condition has two."""
    counts: dict[str, int] = {}
    found = {}
    for i in np.flatnonzero((piece.cl != -np.inf) | (piece.cu != np.inf)).tolist():
        name = piece.labels.constraints[i]
        counts[name] = counts.get(name, 0) + 1
        found[name, counts[name]] = i
    return found


def _shared(piece: Piece) -> dict[Hashable, tuple[str, float, float]]:
    names = piece.labels.variables
    return {key: (names[o.place], o.lower, o.upper) for key, o in piece.shared.items()}


def _different_function(copy: Piece, built: Piece, columns: Indices, rows: Indices) -> str:
    """`columns` has the copy's place of each variable as built, and `rows` pairs of constraints."""
    own = np.arange(copy.graph.n, dtype=float)
    other = columns.astype(float)
    a, b = copy.graph, built.graph
    if Digests(a, own, a.objective).of_row(0) != Digests(b, other, b.objective).of_row(0):
        return copy.labels.objective
    ours = Digests(a, own, a.constraints)
    theirs = Digests(b, other, b.constraints)
    for i, k in rows.tolist():
        if ours.of_row(i) != theirs.of_row(k):
            return copy.labels.constraints[i]
    return ""
