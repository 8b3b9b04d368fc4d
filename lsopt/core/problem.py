"""A smooth optimisation problem: minimise f(x) subject to cl ≤ c(x) ≤ cu and xl ≤ x ≤ xu."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from lsopt.arrays import Floats, Indices, Mask, ones
from lsopt.core.definitions import Definitions
from lsopt.core.scales import magnitudes
from lsopt.core.space import UNSHARED, Space
from lsopt.core.sparsity import Pattern
from lsopt.jit import kernel
from lsopt.runtime import ranks

T = TypeVar("T")
OBJECTIVE = -1


class Fault(NamedTuple):
    """An operation that is undefined, or has no derivative, at some point."""

    constraint: int
    operation: str
    argument: float


class Supplied(NamedTuple):
    """A derivative that the user's own code gives, so that it can be checked near a point."""

    name: str
    function: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Callable[[Floats], Floats]]  # at a point, as its products
    x: Floats
    lower: Floats
    upper: Floats
    entry: Callable[[int, int], str]  # the name of a row and column of the derivative
    scales: Floats | None = None  # of x, where they are known
    order: int = 1
    of_objective: bool = False
    is_inner: bool = False  # x holds the arguments of a function inside the model
    is_compiled: bool = False


class Lift(Flag):
    """What gets variables, besides wide sums and the kinks whose epigraph form is exact."""

    NOTHING = 0
    NORMS = auto()  # roots of sums of squares of affine terms, where smaller is better
    ROOTS = auto()  # all square roots
    EQUATED_KINKS = auto()  # an abs, max or min in an equality, which that relaxes


FirstOrder = tuple[float, Floats, Floats, Floats]  # the objective, c, the gradient, the Jacobian


class Functions(ABC):
    """Values and derivatives. An undefined value is NaN; callers must not change what they get."""

    is_symbolic = True  # the patterns show what depends on what, and how
    has_hessian = True  # as a sparse matrix
    has_hessian_product = True
    differences_hessian = False  # it comes from the gradients
    has_supplied = True  # False if `supplied` is known to give nothing
    noise = 0.0  # the relative error of first derivatives, beyond rounding
    difference_step = 6e-6  # as a share of each scale, where that error comes from differences

    @property
    @abstractmethod
    def jacobian_pattern(self) -> Pattern: ...

    @property
    @abstractmethod
    def hessian_pattern(self) -> Pattern:
        """The lower triangle."""

    @property
    @abstractmethod
    def linear_constraints(self) -> Mask: ...

    @abstractmethod
    def objective(self, x: Floats) -> float: ...

    @abstractmethod
    def constraints(self, x: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, x: Floats) -> Floats: ...

    @abstractmethod
    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        """The Hessian of weight f + yᵀc. A weight of 0 leaves f unevaluated."""

    def values(self, x: Floats) -> tuple[float, Floats]:
        """The objective and the constraints, for those that save by doing both at once."""
        constraints = self.constraints(x)
        return self.objective(x), constraints

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        return self.gradient(x), self.jacobian(x)

    def first_order(self, x: Floats) -> FirstOrder:
        return *self.values(x), *self.derivatives(x)

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        """v ↦ ∇²f(x) v."""
        values = self.hessian(x, np.zeros(self.jacobian_pattern.shape[0]))
        return lambda v: self.hessian_pattern.symmetric_dot(values, v)

    def use_scales(self, variables: Floats) -> None:  # noqa: B027
        """The variables' scales, for functions that take difference steps."""

    def allow_estimates(self, allowed: bool) -> None:  # noqa: B027
        """While this is on, `hessian` may stand a quasi-Newton model in for a costly part."""

    def supplied(self, x: Floats) -> list[Supplied]:
        return []

    def constant_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Jacobian, with NaN wherever they may depend on the NaNs in x."""
        return np.full(len(x), np.nan), np.full(self.jacobian_pattern.nnz, np.nan)

    def objective_variables(self) -> Mask:
        """Those that may enter the objective."""
        return np.ones(self.jacobian_pattern.shape[1], np.bool_)

    def is_quadratic(self) -> bool:
        """Whether the constraints are known to be linear, and the Hessian constant."""
        return False

    def expressions(self) -> "Functions | None":
        """The compiled graph that has these variables and constraints, if there is one."""
        return None

    def domain_bounds(self, lower: Floats, upper: Floats, with_logs: bool) -> tuple[Floats, Floats]:
        """These bounds, tightened to where the functions can be defined."""
        return lower, upper

    def faults(self, x: Floats) -> list[Fault]:
        """Why the functions cannot be evaluated at x, where that is known."""
        return []

    def overflows(self, x: Floats) -> list[Fault]:
        """The operations that are so large at x that a step may make them overflow."""
        return []

    def kinks(self, x: Floats) -> list[Fault]:
        """The nonsmooth operations that switch branch close to x."""
        return []

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """A point within the bounds that is more likely than x to be in the functions' domain."""
        return x


class Wrapper(Functions):
    """The functions of another problem, in another form."""

    def __init__(self, inner: Functions) -> None:
        self._inner = inner
        self.noise = inner.noise
        self.is_symbolic = inner.is_symbolic
        self.has_hessian = inner.has_hessian
        self.has_hessian_product = inner.has_hessian_product
        self.differences_hessian = inner.differences_hessian
        self.difference_step = inner.difference_step

    def allow_estimates(self, allowed: bool) -> None:
        self._inner.allow_estimates(allowed)


class Names(NamedTuple):
    """Looked up only when a message needs one."""

    variable: Callable[[int], str] = lambda j: f"x[{j}]"
    constraint: Callable[[int], str] = lambda i: "the objective" if i == OBJECTIVE else f"c[{i}]"
    missing_data: Callable[[], list[str]] = list  # the parameters that hold NaN or None
    # A constraint in the user's terms, with the values of its sides at a point; or nothing.
    as_written: Callable[[int, Floats], str] = lambda i, x: ""


class Inputs(Protocol):
    """The data that the user has named: mutable Params, and fixed variables."""

    values: Floats
    is_variable: Mask

    def name(self, k: int) -> str: ...

    def uses(self, constraints: Mask) -> Floats:
        """How often each enters these constraints."""

    def derivatives(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """Of yᵀ(c - its bounds) - zᵀ(x - its bounds), and the sums of their terms' magnitudes."""


class ScalingFactors(NamedTuple):
    """Factors that bring the objective, the variables and the constraints to similar scales."""

    objective: float
    variables: Floats
    constraints: Floats


class ComplementarityPairs(NamedTuple):
    """Complementarity: a partner constraint is above its level only if the bounded side is at
    `lower`, and below it only if that is at `upper`. The problem's bounds on partners do not count.
    """

    bounded: Indices  # a variable or a constraint
    is_constraint: Mask
    lower: Floats
    upper: Floats
    partner: Indices
    level: Floats


class Bounds(NamedTuple):
    """A problem as kernels see it."""

    n: int
    m: int
    xl: Floats
    xu: Floats
    cl: Floats
    cu: Floats

    def are_empty(self) -> bool:
        """Whether some pair of them leaves no value."""
        return bool(_has_empty(self))


@kernel
def _has_empty(b: Bounds) -> int:
    for j in range(b.n):
        if b.xl[j] > b.xu[j] or b.xl[j] == np.inf or b.xu[j] == -np.inf:
            return 1
    for i in range(b.m):
        if b.cl[i] > b.cu[i] or b.cl[i] == np.inf or b.cu[i] == -np.inf:
            return 1
    return 0


@kernel
def _has_inequality(b: Bounds) -> int:
    for i in range(b.m):
        if b.cl[i] < b.cu[i]:
            return 1
    for j in range(b.n):
        if abs(b.xl[j]) < np.inf or abs(b.xu[j]) < np.inf:
            return 1
    return 0


@dataclass
class Problem:
    functions: Functions
    x0: Floats
    xl: Floats
    xu: Floats
    cl: Floats
    cu: Floats
    maximize: bool = False
    has_objective: bool = True  # False if it is known to be constant
    is_simulation: bool = False  # the user has given no objective that a variable enters
    has_idle_variables: bool = False  # presolve has fixed some, since nothing depends on them
    added_roots: Mask | None = None  # the variables that stand for square roots
    names: Names = field(default_factory=Names)
    inputs: Callable[[], Inputs | None] = lambda: None  # they are compiled only to be blamed
    integers: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    scaling_factors: ScalingFactors | None = None
    complementarity: ComplementarityPairs | None = None
    has_start: Mask | None = None  # the leading variables for which the user gave a value
    multipliers: Floats | None = None  # y of a nearby minimum, where ∇f + Jᵀy = 0 off the bounds
    # The magnitude of a constraint's bound before a modelling language folded constants into it.
    written_bound: Callable[[int], float] = lambda i: 0.0
    # By variable: its block's weight, as a share of the objective's scale. Later variables have 1.
    importance: Floats | None = None
    # The same problem with extra, trailing variables and constraints for wide sums and kinks, and
    # for what else is asked for; None if it needs none.
    lifted: Callable[["Problem", Lift], "Problem | None"] = lambda problem, also: None
    # The variables that equalities define, level by level. They are found once for each presolve.
    definitions: Callable[[], list[Definitions]] = list
    # Patterns and symbolic factorisations that later solves of this structure may reuse.
    cache: dict[Hashable, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.n, self.m = len(self.x0), len(self.cl)
        self.bounds = Bounds(self.n, self.m, self.xl, self.xu, self.cl, self.cu)
        self.sense = -1.0 if self.maximize else 1.0  # turns the objective into one to minimise

    @property
    def x_space(self) -> Space:
        """For the reductions of vectors over the variables."""
        return self.functions.jacobian_pattern.space if ranks.present() else UNSHARED

    c_space: ClassVar[Space] = UNSHARED  # and over the constraints

    @property
    def shared(self) -> int:
        """The leading variables of which every rank has a copy."""
        return self.x_space.shared

    def whole_n(self) -> int:
        return self.x_space.size(len(self.x0))

    def whole_m(self) -> int:
        return self.c_space.size(len(self.cl))

    @property
    def has_inequalities(self) -> bool:
        """Bounds count too."""
        return self.c_space.any(_has_inequality(self.bounds))

    @property
    def diagonal_pattern(self) -> Pattern:
        return self.reuse("diagonal", lambda: Pattern.diagonal(self.n))

    def given_starts(self) -> Mask:
        """`has_start`, for all the variables."""
        if self.has_start is not None and len(self.has_start) == len(self.x0):
            return self.has_start
        given = np.zeros(self.n, np.bool_)
        if self.has_start is not None:
            given[: len(self.has_start)] = self.has_start
        return given

    def shares(self) -> tuple[Floats, Floats]:
        """The importance of each variable, and of each constraint: the least of its variables'."""
        if self.importance is None:
            return ones(self.n), ones(self.m)
        variables, pattern = np.ones(self.n), self.functions.jacobian_pattern
        variables[: len(self.importance)] = self.importance
        return variables, 1 / np.maximum(1.0, pattern.row_maxima(1 / variables[pattern.indices]))

    @property
    def least_share(self) -> float:
        return 1.0 if self.importance is None else min(1.0, self.x_space.min(self.importance))

    def violation(self, values: Floats) -> Floats:
        """How far each constraint is above its upper bound or, if negative, below its lower."""
        return values - np.minimum(np.maximum(values, self.cl), self.cu)

    def variables_in(self, constraints: Mask) -> Mask:
        """Those that enter one of these constraints, on any rank."""
        pattern = self.functions.jacobian_pattern
        return pattern.transposed_dot(np.ones(pattern.nnz), constraints.astype(float)) > 0

    def may_grow(self, x: Floats) -> Mask:
        """The variables that no bound stops on their way from zero."""
        return np.where(x > 0, self.xu == np.inf, self.xl == -np.inf)

    def defining_derivatives(self) -> Floats:
        """|Jᵢⱼ| where it is constant, constraint i is an equality and xⱼ is unbounded; else 0."""
        pattern = self.functions.jacobian_pattern
        is_free = np.isinf(self.xl) & np.isinf(self.xu)
        is_free[: pattern.shared] = False
        may_define = is_free[pattern.indices] & np.repeat(self.cl == self.cu, pattern.row_lengths)
        if not self.c_space.any(may_define):
            return np.zeros(pattern.nnz)
        _, jacobian = self.functions.constant_derivatives(np.full(self.n, np.nan))
        return magnitudes(jacobian) * may_define

    def reuse(self, key: Hashable, build: Callable[[], T]) -> T:
        if key not in self.cache:
            self.cache[key] = build()
        found: T = self.cache[key]
        return found
