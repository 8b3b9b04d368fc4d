"""Parameter sweeps and multistarts on any executor."""

import contextlib
import multiprocessing.resource_tracker
import os
import sys
import threading
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    ThreadPoolExecutor,
    as_completed,
)
from typing import Any

import cloudpickle
import loky
import loky.backend.resource_tracker
from pyomo.core import Param, Var
from pyomo.core.base.block import BlockData

from lsopt.compiling.survey import every_block
from lsopt.errors import InputError
from lsopt.modelling.sweep_worker import Job, Task, failed, run_task
from lsopt.options import parse_options
from lsopt.plugin.lookup import find_component
from lsopt.result import Outcome
from lsopt.runtime.threads import ONE_THREAD

_SAFE_PATH = {"PYTHONSAFEPATH": "1"}  # a new Python then imports nothing from the working folder


def sweep(
    model: BlockData,
    cases: Iterable[Mapping[Any, float]] | None = None,
    *,
    starts: int = 1,
    seed: int = 0,
    outputs: Iterable[Any] | None = None,
    options: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> list[Outcome]:
    """Solve copies of `model` for each case, from `starts` starting points each.

    A case maps mutable Params or variables, or their names, to values. The first start is the
    model's own and the others are random. `outputs` are the components whose values come back, by
    default every variable. Returns an Outcome for each case and start, in order.
    """
    if not hasattr(model, "find_component"):
        raise InputError(f"sweep takes a Pyomo ConcreteModel, not {type(model).__name__}")
    if starts < 1 or seed < 0:
        raise InputError(f"starts must be at least 1 and seed at least 0, not {starts} and {seed}")
    parse_options(options or {})
    named, components = _by_name(model, [{}] if cases is None else cases)
    wanted = None if outputs is None else [_component(model, output) for output in outputs]
    parts = cloudpickle.dumps((model, components, wanted))  # together, so that they stay its own
    job = Job(uuid.uuid4().hex, parts, dict(options or {}), seed)
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor()  # type: ignore[union-attr]
    tasks = [Task(case, start) for case in named for start in range(starts)]
    outcomes: dict[int, Outcome] = {}
    for index, outcome in _completed(job, tasks, executor):
        outcomes[index] = outcome
        if progress:
            failed = sum(not done.success for done in outcomes.values())
            ending = "\n" if len(outcomes) == len(tasks) else ""
            print(
                f"\rsweep: {len(outcomes)}/{len(tasks)} done, {failed} failed",
                end=ending,
                file=sys.stderr,
                flush=True,
            )
    return [outcomes[index] for index in range(len(tasks))]


def _component(model: BlockData, key: Any) -> Any:
    if not isinstance(key, str):
        owner = getattr(key, "parent_block", lambda: None)()
        while owner is not None and owner is not model:
            owner = owner.parent_block()
        if owner is None:
            raise InputError(f"the model has no component {getattr(key, 'name', key)!r}")
        return key
    if (found := find_component(model, key)) is not None:
        return found
    for found in model.component_data_objects(descend_into=every_block(model)):
        if _name(model, found) == key:  # with an index that is neither a number nor text
            return found
    raise InputError(f"the model has no component {key!r}")


def _name(model: BlockData, component: Any) -> str:
    return str(component.getname(fully_qualified=True, relative_to=model))


def _by_name(model: BlockData, cases: Iterable[Any]) -> tuple[list[dict[str, float]], Any]:
    """The cases, and the component of each name in them."""
    named, components = list[dict[str, float]](), dict[str, Any]()
    for case in cases:
        if not hasattr(case, "items"):
            raise InputError(f"each case maps components or their names to values; got {case!r}")
        named.append({})
        for key, number in case.items():
            name = key if isinstance(key, str) else _name(model, _component(model, key))
            if name not in components:
                components[name] = _settable(_component(model, key))
            named[-1][name] = number
    return named, components


def _settable(component: Any) -> Any:
    kind, name = getattr(component, "ctype", None), component.name
    if not (kind is Var or (kind is Param and component.parent_component().mutable)):
        raise InputError(f"{name} is neither a mutable Param nor a variable")
    if component.is_indexed():
        raise InputError(f"{name} is indexed: give a value for each member, as {name}[...]")
    return component


def _completed(
    job: Job, tasks: list[Task], executor: Executor | None
) -> Iterator[tuple[int, Outcome]]:
    remaining = dict(enumerate(tasks))
    if executor is not None:
        # A dying worker takes its other tasks with it, so each lost task gets a second run, alone.
        yield from _on_executor(job, list(remaining), remaining, executor, last_try=False)
        for index in list(remaining):
            yield from _on_executor(job, [index], remaining, executor)
        if remaining:
            text = f"the executor broke; its last {len(remaining)} solves run locally"
            warnings.warn(text, RuntimeWarning, stacklevel=3)
    if remaining:
        with _LocalProcesses(min(len(remaining), loky.cpu_count())) as local:
            yield from _on_executor(job, list(remaining), remaining, local)


def _on_executor(
    job: Job,
    chosen: list[int],
    remaining: dict[int, Task],
    executor: Executor,
    last_try: bool = True,
) -> Iterator[tuple[int, Outcome]]:
    """Takes each task out of `remaining` as it ends. Those that a broken executor loses stay."""
    futures = {}
    with contextlib.suppress(BrokenExecutor):
        for index in chosen:
            futures[executor.submit(run_task, job, remaining[index], uuid.uuid4().hex)] = index
    try:
        for future in as_completed(futures):
            index = futures[future]
            error = CancelledError() if future.cancelled() else future.exception()
            if error is None:
                del remaining[index]
                yield index, future.result()
            elif last_try and not isinstance(error, BrokenExecutor | CancelledError):
                yield index, failed(remaining.pop(index), error)
    finally:
        for future in futures:
            future.cancel()


def _start_resource_trackers() -> None:
    """loky would start these two processes with the working folder first on their path."""
    if os.name != "posix":
        return
    added = {name: setting for name, setting in _SAFE_PATH.items() if name not in os.environ}
    os.environ.update(added)
    try:
        loky.backend.resource_tracker.ensure_running()
        multiprocessing.resource_tracker.ensure_running()
    finally:
        for name in added:
            os.environ.pop(name, None)


class _LocalProcesses(ThreadPoolExecutor):
    """A process for each thread, so that a process that dies takes only its own task with it."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._pools: dict[int, Any] = {}
        _start_resource_trackers()

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Any:
        return super().submit(self._in_own_process, function, *arguments)

    def _in_own_process(self, function: Any, *arguments: Any) -> Any:
        lane = threading.get_ident()
        if lane not in self._pools:
            self._pools[lane] = loky.ProcessPoolExecutor(1, env=ONE_THREAD | _SAFE_PATH)
        try:
            return self._pools[lane].submit(function, *arguments).result()
        except BrokenExecutor:
            self._pools.pop(lane).shutdown()
            raise RuntimeError("the worker process died during this solve") from None

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=True)
        for pool in self._pools.values():
            pool.shutdown()
