"""`lsopt.solve_blocks`."""

import logging
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from lsopt.analysis.sensitivity import DOUBTFUL
from lsopt.arrays import Floats
from lsopt.blocks import error_bars
from lsopt.blocks.across import check_options
from lsopt.blocks.building import OutOfTime, piece_of
from lsopt.blocks.channels import MpiChannel
from lsopt.blocks.courier import Courier, names_own_module
from lsopt.blocks.job import BlockJob, checked_names, checked_weights, component_names
from lsopt.blocks.probe import Probe, changed_part
from lsopt.blocks.run import RankAnswer, agreed, answer, solved_here
from lsopt.blocks.solution import BlockSolution, BlockValues, solved_model
from lsopt.blocks.start import start_from
from lsopt.blocks.team import Team
from lsopt.errors import InputError, ModelError
from lsopt.options import parse_options
from lsopt.result import BlockResult, Report, Status

_Covariance = Callable[[error_bars.Question], Floats]
_Solution = tuple[BlockJob, RankAnswer, _Covariance]


def solve_blocks(
    build: Callable[[Any], Any],
    names: Iterable[Hashable],
    shared: Iterable[str] | Callable[[Any, Any], Mapping[Any, Any]] | None = None,
    weights: Mapping[Any, float] | Callable[[Any], float] | None = None,
    data: Callable[[Any], Mapping[str, Any]] | None = None,
    outputs: Iterable[str] | None = None,
    options: Mapping[str, Any] | None = None,
    workers: Any = None,
    *,
    tee: bool = False,
    progress: bool = True,
    verify: str = "some",
    start: BlockResult | None = None,
) -> BlockResult:
    """Optimise the weighted sum of the objectives of the models `build(name)`.

    `shared` lists the variables that they have in common, by name, or `shared(model, name)` maps
    keys to variables; equal keys are one variable. With `data(name)`, which gives values for
    mutable Params by name, one block is built and the others are copies. `outputs` names the
    components in `result.values`, by default every variable. `workers` is a number of local
    processes, or an mpi4py communicator. `verify` says whether "some" or "all" of the copies are
    also built and compared. `start` is an earlier result, whose values and multipliers begin
    this solve.
    """

    def checked() -> BlockJob:
        return BlockJob(
            build=_function("build", build),
            names=(listed := checked_names(names)),
            shared=shared if _is_rule(shared) else component_names("shared", shared),  # type: ignore[arg-type]
            weights=None if weights is None else checked_weights(weights, listed),
            data=None if data is None else _function("data", data),
            outputs=None if outputs is None else component_names("outputs", outputs),
            options=parse_options(options or {}),
            tee=tee,
            progress=progress,
            verifies_all=_verifies_all(verify),
            start=None if start is None else start_from(start, listed),
        )

    try:
        result = _result(*_solved(checked, workers))
    except OutOfTime as late:
        count, seconds = late.args
        text = f"The time limit was reached with {count} blocks built, before the solve began."
        result = BlockResult(Report(Status.time_limit, text, seconds={"total": seconds}), {}, {})
    if result.report.status is not Status.optimal and not getattr(workers, "rank", 0):
        logging.getLogger("lsopt").warning("cnsqp: %s", result.report.message)
    return result


def _function(role: str, given: Any) -> Callable[[Any], Any]:
    if role == "data" and isinstance(given, Mapping):
        return given.__getitem__
    if not callable(given) or hasattr(given, "ctype"):
        raise InputError(f"{role} must be a function of a block's name")
    function: Callable[[Any], Any] = given
    return function


def _is_rule(shared: Any) -> bool:
    return shared is None or callable(shared) and not hasattr(shared, "ctype")


def _verifies_all(verify: Any) -> bool:
    if not (isinstance(verify, str) and verify in ("some", "all")):
        raise InputError(f'verify must be "some" or "all", not {verify!r}')
    return verify == "all"


def _result(job: BlockJob, found: RankAnswer, covariance: _Covariance) -> BlockResult:
    solutions = {job.names[k]: solution for k, solution in found.solutions.items()}
    values: Mapping[Hashable, dict[str, Any]] = BlockValues(solutions)
    if found.outputs is not None:
        values = {job.names[k]: outputs for k, outputs in found.outputs.items()}
    points = {
        name: (own.labels.variables, own.x, own.labels.constraints, own.duals, own.weight)
        for name, own in solutions.items()
    }
    # Without its start, so that a series of results does not keep all the earlier ones alive.
    blocks = _Blocks(replace(job, start=None), solutions, covariance)
    return BlockResult(found.report, found.shared, values, blocks, points)


def _solved(checked: Callable[[], BlockJob], workers: Any) -> _Solution:
    if hasattr(workers, "Allgather"):
        if workers.size > 1:
            return _on_communicator(checked, workers)
        workers = 1
    workers = 1 if workers is None else workers
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        text = f"workers must be a number from 1 or an mpi4py communicator, not {workers!r}"
        raise InputError(text)
    job = checked()
    if (count := min(int(workers), len(job.names))) > 1:
        return _on_workers(job, count)
    solved = solved_here(job)
    return job, answer(job, solved, with_all_blocks=True), partial(error_bars.covariance, solved)


def _on_communicator(checked: Callable[[], BlockJob], communicator: Any) -> _Solution:
    """Even the arguments are checked within the team, which raises one rank's error on all."""
    team = Team(MpiChannel(communicator))
    job = team.run(lambda: agreed(checked()))
    check_options(job.options)
    solved = team.run(lambda: solved_here(job))
    found = team.run(lambda: answer(job, solved, with_all_blocks=job.outputs is None))
    return job, found, lambda question: team.run(lambda: error_bars.covariance(solved, question))


def _on_workers(job: BlockJob, count: int) -> _Solution:
    """The workers end with the call, so for error bars new ones repeat the solve."""
    from lsopt.blocks.workers import on_workers

    check_options(job.options)
    courier = Courier()
    probed = range(0)
    if names_own_module((job.build, job.shared, job.data)):
        probed = range(0 if job.verifies_all else len(job.names) - 1, len(job.names))
    found = on_workers(count, partial(_answer, job, probed), courier)
    for k, in_workers in found.probes.items():
        _check_block(job, job.names[k], in_workers)
    again = partial(_again, replace(job, tee=False), found.report.objective)
    return job, found, lambda question: on_workers(count, partial(again, question), courier)


def _answer(job: BlockJob, probed: range) -> RankAnswer:
    return answer(job, solved_here(job, probed), with_all_blocks=True)


def _check_block(job: BlockJob, name: Hashable, in_workers: Probe) -> None:
    """A worker imports the user's modules anew, and so misses whatever has changed in them."""
    if part := changed_part(piece_of(job, name), in_workers):
        raise ModelError(
            f"{name}: {part} differs between this process and a worker, which imports your "
            "modules anew. Has one been edited, or a variable in one been set, since its import? "
            "Pass such a setting to build as an argument, as functools.partial does"
        )


def _again(job: BlockJob, objective: float, question: error_bars.Question) -> Floats:
    report = (solved := solved_here(job)).result.report
    if report.status.success and not math.isclose(report.objective, objective, rel_tol=DOUBTFUL):
        raise ModelError("the blocks have changed since they were solved; solve them again first")
    return error_bars.covariance(solved, question)


class _Blocks:
    def __init__(
        self, job: BlockJob, solutions: dict[Hashable, BlockSolution], covariance: _Covariance
    ) -> None:
        self._job = job
        self._solutions = solutions
        self._covariance = covariance

    def model(self, name: Hashable) -> Any:
        if name not in self._job.names:
            raise InputError(f"there is no block {name!r}")
        if name not in self._solutions:
            raise InputError(f"with outputs, only the rank that solved {name} has its solution")
        return solved_model(self._job, name, self._solutions[name])

    def covariance(self, variables: Any, observations: float | None, hessian: str) -> Floats:
        return self._covariance(error_bars.Question(variables, observations, hessian))
