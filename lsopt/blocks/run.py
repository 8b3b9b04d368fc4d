"""One solve in blocks, as each rank runs it."""

import sys
from collections.abc import Container, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lsopt.blocks import scenario_tree
from lsopt.blocks.across import across
from lsopt.blocks.building import built
from lsopt.blocks.copies import verified
from lsopt.blocks.job import BlockJob
from lsopt.blocks.links import Links
from lsopt.blocks.piece import Piece
from lsopt.blocks.probe import Probe, probe
from lsopt.blocks.solution import BlockSolution, outputs_of, split
from lsopt.blocks.start import started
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


class Solved(NamedTuple):
    """This rank's part."""

    whole: Whole
    problem: Problem
    result: Result
    probes: dict[int, Probe]  # by position, of the blocks that were asked for


class RankAnswer(NamedTuple):
    """A block goes by its position among the names, since a copy of a name may not equal it."""

    report: Report
    shared: dict[Hashable, float]
    solutions: dict[int, BlockSolution]
    outputs: dict[int, dict[str, Any]] | None
    probes: dict[int, Probe]


def agreed(job: BlockJob) -> BlockJob:
    """In the first rank's order: a set of names has another in each process."""
    everyones = ranks.gather(job.names)
    if set(everyones[ranks.rank()]) != set(job.names):
        raise InputError(
            "a block's name does not equal a copy of itself, so another process cannot recognise "
            "it; use text, numbers, tuples, an Enum or a frozen dataclass"
        )
    own = {
        "names": set(job.names),
        "shared": set(job.shared) if isinstance(job.shared, list) else job.shared is None,
        "weights": job.weights,
        "data": job.data is None,
        "outputs": job.outputs and set(job.outputs),
        "options": job.options,
        "verify": job.verifies_all,
        "start": job.start is None,
    }
    for argument, setting in ranks.of_first(own).items():
        if setting != own[argument]:
            raise InputError(f"rank {ranks.rank()} was given other {argument} than rank 0")
    same = {name: name for name in job.names}
    return replace(job, names=[same[name] for name in everyones[0]])


def solved_here(job: BlockJob, probed: Container[int] = ()) -> Solved:
    request = Request(writer_to([sys.stdout] if job.tee and not ranks.rank() else []))
    if ranks.size() > 1:
        request.note(f"Solving across {ranks.size()} ranks.")
    if job.data and (checked := len(verified(job))) < (count := len(job.names) - 1):
        request.note(f'{checked} of {count} copies were verified; verify="all" builds each.')
    whole, refutations, probes = _joined(job, request, probed)
    problem = with_objective_factor(whole.problem, job.options)
    if ranks.size() > 1:
        problem = across(problem, whole.links.crossing)
    request.usage.spend("model", request.elapsed())
    if refutations:
        report = refuted(refutations, job.options, request).report
        result = Result(report, problem.x0, np.zeros(problem.m), np.zeros(problem.n))
    else:
        result = solve(problem, job.options, request)
    return Solved(whole, problem, result, probes)


def _joined(
    job: BlockJob, request: Request, probed: Container[int]
) -> tuple[Whole, list[Any], dict[int, Probe]]:
    own = built(job, request)
    position = {name: k for k, name in enumerate(job.names)}
    probes = {k: probe(piece) for piece in own if (k := position[piece.name]) in probed}
    if job.shared is None:
        own = _as_scenarios(job, own)
    if job.start:
        own = started(own, job.start)
    links = Links(own)
    if job.shared is not None and len(job.names) > 1 and not ranks.rank():
        links.warn_of_lone_keys()
    found = [f._replace(name=f"{p.name}: {f.name}") for p in own for f in p.refutations]
    return Whole(own, links), ranks.chained(found), probes


def _as_scenarios(job: BlockJob, pieces: list[Piece]) -> list[Piece]:
    scenarios = [piece.scenario for piece in pieces if piece.scenario]
    scenario_tree.check_listings(scenarios)
    scenario_tree.refuse_placeholders(scenarios)
    if job.weights is not None:
        return pieces
    weights = scenario_tree.probabilities(scenarios)
    return [replace(piece, weight=weight) for piece, weight in zip(pieces, weights, strict=True)]


def answer(job: BlockJob, solved: Solved, with_all_blocks: bool) -> RankAnswer:
    """The same on every rank, but that each may keep the solutions of its own blocks alone."""
    whole, problem, result, probes = solved
    position = {name: k for k, name in enumerate(job.names)}
    solutions = {position[name]: own for name, own in split(whole, problem, result).items()}
    outputs = None
    if job.outputs is not None:
        outputs = _united({k: outputs_of(job, job.names[k], own) for k, own in solutions.items()})
    by_link = {k: link.value_if_unused for k, link in enumerate(whole.links.all)}
    by_link |= _united(dict(zip(whole.local_links, result.x.tolist(), strict=False)))
    return RankAnswer(
        report=ranks.of_first(result.report),
        shared={key: by_link[number] for key, number in whole.links.by_key.items()},
        solutions=_united(solutions) if with_all_blocks else solutions,
        outputs=outputs,
        probes=_united(probes),
    )


def _united(own: dict[Any, Any]) -> dict[Any, Any]:
    return dict(ranks.chained(list(own.items())))
