"""This rank's blocks, built one at a time."""

import gc
import sys
from collections.abc import Hashable, Iterator

from lsopt.blocks.copies import copies
from lsopt.blocks.data import with_data
from lsopt.blocks.job import BlockJob, in_block
from lsopt.blocks.piece import Piece, Written
from lsopt.blocks.probe import changed_part, probe
from lsopt.driver.request import Request
from lsopt.errors import ModelError
from lsopt.runtime import ranks

COUNTS = 20  # times that the progress counter moves


class OutOfTime(Exception):
    """The time limit has passed with blocks still to build. It has their count and the seconds."""


def own_names(job: BlockJob) -> list[Hashable]:
    total = len(job.names)
    first, end = (-(-total * rank // ranks.size()) for rank in (ranks.rank(), ranks.rank() + 1))
    return job.names[first:end]


def built(job: BlockJob, request: Request) -> list[Piece]:
    """The ranks meet at each count, so an error on one ends the others' work too."""
    total = len(job.names)
    names = own_names(job)
    coming = _swept(copies(job, names) if job.data and names else _each_built(job, names))
    pieces = list[Piece]()
    probes = []
    shows = job.progress and not ranks.rank()
    counts = min(COUNTS, -(-total // ranks.size()))
    try:
        for k in range(counts + 1):
            wanted = len(names) * k // counts
            while len(pieces) < wanted and request.elapsed() < job.options.time_limit:
                pieces.append(piece := next(coming))
                if not all(function.is_compiled for function in piece.graph.functions):
                    probes.append((piece, probe(piece)))
            done = int(ranks.sum(len(pieces)))
            if shows:
                print(f"\rblocks: {done}/{total} built", end="", file=sys.stderr, flush=True)
            if ranks.any(len(pieces) < wanted):
                raise OutOfTime(done, ranks.max(request.elapsed()))
    finally:
        if shows:
            print(file=sys.stderr)
    for piece, before in probes:
        if part := changed_part(piece, before):
            raise ModelError(
                f"{piece.name}: {part} has changed since the block was built. Its Python function "
                "reads something that a later block has set; give each block its own"
            )
    return pieces


def piece_of(job: BlockJob, name: Hashable) -> Piece:
    with in_block(name), with_data(job, model := job.model(name), name):
        return Written(job, model, name).piece(name)


def _each_built(job: BlockJob, names: list[Hashable]) -> Iterator[Piece]:
    labels = None
    for name in names:
        piece = piece_of(job, name)
        if piece.labels == labels:  # blocks that are alike hold their names once
            piece.labels = labels
        labels = piece.labels
        yield piece


def _swept(coming: Iterator[Piece]) -> Iterator[Piece]:
    """One collection of the young objects frees a block's model. Many would only find it alive."""
    while True:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            with ranks.alone():
                piece = next(coming)
            gc.collect(0)
        finally:
            if was_enabled:
                gc.enable()
        yield piece
