"""One solve in blocks, as each rank runs it."""

import gc
import sys
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from lsopt.blocks.across import across
from lsopt.blocks.job import BlockJob
from lsopt.blocks.links import Links
from lsopt.blocks.piece import Piece, pieces
from lsopt.blocks.solution import BlockSolution, outputs_of, split
from lsopt.blocks.whole import Whole
from lsopt.core.problem import Problem
from lsopt.core.solution import Result
from lsopt.driver.prepare import with_objective_factor
from lsopt.driver.request import Request
from lsopt.errors import InputError
from lsopt.result import Report
from lsopt.runtime import ranks
from lsopt.runtime.streams import writer_to
from lsopt.solving.solve import refuted, solve

COUNTS = 20  # times that the progress counter moves


class Solved(NamedTuple):
    """This rank's part."""

    whole: Whole
    problem: Problem
    result: Result


class RankAnswer(NamedTuple):
    report: Report
    shared: dict[Hashable, float]
    solutions: dict[Hashable, BlockSolution]
    outputs: dict[Hashable, dict[str, Any]] | None


def agreed(job: BlockJob) -> BlockJob:
    """In the first rank's order: a set of names has another in each process."""
    names, options = ranks.of_first((job.names, job.options))
    if set(names) != set(job.names) or options != job.options:
        raise InputError(f"rank {ranks.rank()} was given other names or options than rank 0")
    return replace(job, names=list(names))


def solved_here(job: BlockJob) -> Solved:
    request = Request(writer_to([sys.stdout] if job.tee and not ranks.rank() else []))
    if ranks.size() > 1:
        request.note(f"Solving across {ranks.size()} ranks.")
    whole, refutations = _joined(job)
    problem = with_objective_factor(whole.problem, job.options)
    if ranks.size() > 1:
        problem = across(problem, whole.links.crossing)
    request.usage.spend("model", request.elapsed())
    if not refutations:
        return Solved(whole, problem, solve(problem, job.options, request))
    none = np.zeros(problem.m), np.zeros(problem.n)
    report = refuted(refutations, job.options, request).report
    return Solved(whole, problem, Result(report, problem.x0, *none))


def _joined(job: BlockJob) -> tuple[Whole, list[Any]]:
    own = _built(job)
    if job.shared is None and job.weights is None:  # mpi-sppy's probabilities
        total = ranks.sum(sum(piece.weight for piece in own)) or 1.0
        own = [replace(piece, weight=piece.weight / total) for piece in own]
    links = Links(own)
    if job.shared is not None and len(job.names) > 1 and not ranks.rank():
        links.warn_of_lone_keys()
    found = [f._replace(name=f"{p.name}: {f.name}") for p in own for f in p.refutations]
    return Whole(own, links), ranks.chained(found)


def _built(job: BlockJob) -> list[Piece]:
    """The ranks meet at each count, so an error on one ends the others' work too."""
    total = len(job.names)
    rank = ranks.rank()
    size = ranks.size()
    names = job.names[-(-total * rank // size) : -(-total * (rank + 1) // size)]
    coming = _swept(pieces(job, names))
    built = list[Piece]()
    shows = job.progress and not rank
    counts = min(COUNTS, -(-total // size))
    try:
        for k in range(counts + 1):
            built += islice(coming, len(names) * k // counts - len(built))
            done = ranks.count(len(built))
            if shows:
                print(f"\rblocks: {done}/{total} built", end="", file=sys.stderr, flush=True)
    finally:
        if shows:
            print(file=sys.stderr)
    return built


def _swept(coming: Iterator[Piece]) -> Iterator[Piece]:
    """One collection of the young objects frees a block's model. Many would only find it alive."""
    while True:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            piece = next(coming, None)
            gc.collect(0)
        finally:
            if was_enabled:
                gc.enable()
        if piece is None:
            return
        yield piece


def answer(job: BlockJob, solved: Solved, with_all_blocks: bool) -> RankAnswer:
    """The same on every rank, but that each may keep the solutions of its own blocks alone."""
    whole, problem, result = solved
    solutions = split(whole, problem, result)
    outputs = None
    if job.outputs is not None:
        outputs = _united({name: outputs_of(job, name, own) for name, own in solutions.items()})
    by_link = _united(dict(zip(whole.local_links, result.x.tolist(), strict=False)))
    shared = {key: by_link[number] for key, number in whole.links.number.items()}
    report = ranks.of_first(result.report)
    return RankAnswer(report, shared, _united(solutions) if with_all_blocks else solutions, outputs)


def _united(own: dict[Any, Any]) -> dict[Any, Any]:
    return dict(ranks.chained(list(own.items())))
