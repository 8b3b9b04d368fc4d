"""What users get back. Their pickles name these classes by this module."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from lsopt.errors import InputError


class Status(Enum):
    """How a solve ended. The values are AMPL's result codes, and docs/results.md explains each.

    Compare with a member, as in `report.status is lsopt.Status.optimal`. The property `success` is
    true of the first four.
    """

    optimal = 0
    acceptable = 1
    precision_limit = 2
    best_found = 100
    infeasible = 200
    unbounded = 300
    iteration_limit = 400
    time_limit = 401
    interrupted = 402
    stopped = 403
    memory_limit = 404
    node_limit = 405
    stalled = 410
    evaluation_error = 510

    @property
    def success(self) -> bool:
        return self.value < 200


class Residuals(NamedTuple):
    """The relative errors of the KKT conditions, in the user's own model."""

    violation: float
    stationarity: float
    complementarity: float

    @property
    def worst(self) -> float:
        return max(self)


class Record(NamedTuple):
    """One line of the iteration history."""

    iteration: int
    objective: float
    violation: float
    stationarity: float
    complementarity: float
    step: float
    seconds: float


class Finding(NamedTuple):
    """One item of a diagnosis: what `kind` of thing was found, on the component of this `name`.

    `value` is its number, such as a violation or a bound, and `detail` adds to it in words.
    """

    kind: str
    name: str
    value: float
    detail: str = ""


class Optimum(NamedTuple):
    """A local optimum, with the starts that have led to it. Start 0 is the user's."""

    objective: float
    starts: tuple[int, ...]


@dataclass
class Report:
    """Everything about a solve but the solution. docs/results.md explains each field."""

    status: Status
    message: str
    objective: float = math.nan
    residuals: Residuals = Residuals(math.inf, math.inf, math.inf)
    method: str = "presolve"
    linear_solver: str = "none"
    iterations: int = 0
    evaluations: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    history: list[Record] = field(default_factory=list, repr=False)
    diagnosis: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)  # the iterations at which a retry began
    tol: float = math.nan
    # Of a search over integers. The bound and the gap are estimates, unless the model is convex.
    nodes: int = 0
    bound: float = math.nan
    gap: float = math.nan
    is_convex: bool = False
    optima: tuple[Optimum, ...] = ()  # from several starts, the best first


@dataclass(repr=False)
class ModelCheck:
    """What `lsopt.check` has found. It prints as its `text`."""

    equations: int
    unknowns: int
    findings: list[Finding]
    text: str

    @property
    def degrees_of_freedom(self) -> int:
        return self.unknowns - self.equations

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        import html

        return f'<pre style="white-space: pre-wrap">{html.escape(self.text)}</pre>'


@dataclass
class Outcome:
    """One solve of a sweep. Without a report, the solve raised an error or lost its worker."""

    case: dict[str, float]
    start: int
    success: bool
    message: str
    objective: float
    values: dict[str, float]
    report: Report | None

    def load(self, model: Any) -> None:
        """Give the model this case's data, and the variables among `values` their values."""
        if not self.values:
            raise InputError(f"this outcome has no point to load: {self.message}")
        parts = list(_parts_of(model))
        relative = {part.getname(True, relative_to=model): part for part in parts}
        named = {part.name: part for part in parts}
        missing = [name for name in self.case if name not in relative]
        missing += [name for name in self.values if name not in named]
        if missing:
            raise InputError(f"the model has no component {missing[0]!r}")
        for name, number in self.case.items():
            relative[name].set_value(number)
        for name, number in self.values.items():
            if named[name].is_variable_type():
                named[name].set_value(number, skip_validation=True)


def _parts_of(block: Any) -> Iterator[Any]:
    """Also in the blocks that have a type of their own."""
    for part in block.component_data_objects(descend_into=False):
        if hasattr(part, "component_data_objects"):
            yield from _parts_of(part)
        elif hasattr(part, "getname"):
            yield part


@dataclass
class BlockResult:
    """What `lsopt.solve_blocks` returns.

    A pickled copy can start another solve, but can build no block.
    """

    report: Report
    shared: dict[Hashable, float]  # by key
    values: Mapping[Hashable, dict[str, Any]]  # by block, and by name in it
    _blocks: Any = field(default=None, repr=False, compare=False)
    # By block: its variables' names and values, its constraints' names and duals, and its weight.
    _points: Mapping[Hashable, tuple[Any, ...]] | None = field(
        default=None, repr=False, compare=False
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return BlockResult, (self.report, self.shared, dict(self.values), None, self._points)

    def _live(self) -> Any:
        if self._blocks is None:
            raise InputError("this result has no blocks: it is a stored copy, or none was solved")
        return self._blocks

    def model(self, name: Hashable) -> Any:
        """That block, built again, with the solution's values and with duals in `model.dual`."""
        return self._live().model(name)

    def covariance(
        self, variables: Any = None, observations: float | None = None, hessian: str = "exact"
    ) -> Any:
        """As the solver's, for a list of shared keys and of (block, variable's name).

        By default it is for all of `shared`, in that order.
        """
        return self._live().covariance(variables, observations, hessian)
