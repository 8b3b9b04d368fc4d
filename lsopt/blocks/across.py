"""A rank's blocks as its part of the whole model, and what cannot be solved that way."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.core.problem import Fault, Lift, Problem, Supplied, Wrapper
from lsopt.core.space import sharing
from lsopt.core.sparsity import Pattern
from lsopt.errors import ModelError, OptionError
from lsopt.options import Options
from lsopt.runtime import ranks

T = TypeVar("T")
MOST_CROSSING = 5000  # shared variables: every rank factorises a dense matrix of them
_ONLY = {
    "method": ("auto", "interior"),
    "feasible": (False,),
    "hessian": ("exact",),
    "linear_solver": ("auto", "supernodal", "feral"),
}
_ADVICE = "leave workers out to solve in one process"


def check_options(options: Options) -> None:
    for name, allowed in _ONLY.items():
        if (setting := getattr(options, name)) not in allowed:
            raise OptionError(
                f"{name}={setting} does not work across ranks, which run the interior method with "
                f"exact second derivatives and lsopt's own factorisations; {_ADVICE}"
            )


def across(problem: Problem, shared: int) -> Problem:
    """`problem` has the rank's own functions, and begins with the shared variables."""
    if problem.complementarity:
        name = problem.names.constraint(int(problem.complementarity.partner[0]))
        raise ModelError(
            f"{name} is a complementarity condition, which ranks cannot take; {_ADVICE}"
        )
    if shared > MOST_CROSSING:
        raise ModelError(
            f"{shared:,} variables are shared between ranks, and the limit is {MOST_CROSSING:,}; "
            f"list the blocks that share most next to each other, or {_ADVICE}"
        )
    assert isinstance(problem.functions, CompiledFunctions)
    functions = Summed(problem.functions, shared)
    return replace(problem, functions=functions, lifted=functions.lift)


class Summed(Wrapper):
    """The objective and its gradient are the whole model's. The Hessian stays this rank's term."""

    _inner: CompiledFunctions

    def __init__(self, inner: CompiledFunctions, shared: int) -> None:
        super().__init__(inner)
        self._shared, self._space = shared, sharing(shared)
        self.graph = inner.graph
        self.trees = inner.trees

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        return replace(self._inner.jacobian_pattern, shared=self._shared)

    @cached_property
    def hessian_pattern(self) -> Pattern:
        return replace(self._inner.hessian_pattern, shared=self._shared)

    @property
    def linear_constraints(self) -> Mask:
        return self._inner.linear_constraints

    def objective(self, x: Floats) -> float:
        return ranks.sum(_own(self._inner.objective, x))

    def gradient(self, x: Floats) -> Floats:
        return self._space.assemble(_own(self._inner.gradient, x).copy())

    def constraints(self, x: Floats) -> Floats:
        return _own(self._inner.constraints, x)

    def jacobian(self, x: Floats) -> Floats:
        return _own(self._inner.jacobian, x)

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        return _own(self._inner.hessian, x, y, weight)

    def constant_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        gradient, jacobian = _own(self._inner.constant_derivatives, x)
        return self._space.assemble(gradient.copy()), jacobian

    def is_quadratic(self) -> bool:
        return ranks.all(_own(self._inner.is_quadratic))

    def expressions(self) -> CompiledFunctions:
        return self._inner

    def domain_bounds(self, lower: Floats, upper: Floats, with_logs: bool) -> tuple[Floats, Floats]:
        lower, upper = _own(self._inner.domain_bounds, lower, upper, with_logs)
        return (
            self._space.assemble(lower.copy(), np.maximum),
            self._space.assemble(upper.copy(), np.minimum),
        )

    def supplied(self, x: Floats) -> list[Supplied]:
        return _own(self._inner.supplied, x)

    def faults(self, x: Floats) -> list[Fault]:
        return _own(self._inner.faults, x)

    def overflows(self, x: Floats) -> list[Fault]:
        return _own(self._inner.overflows, x)

    def kinks(self, x: Floats) -> list[Fault]:
        return _own(self._inner.kinks, x)

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """A shared variable takes the longest move that a rank wants, each way."""
        move = _own(self._inner.toward_domain, x, lower, upper) - x
        up = self._space.assemble(np.maximum(move, 0.0), np.maximum)
        return x + up + self._space.assemble(np.minimum(move, 0.0), np.minimum)

    def lift(self, problem: Problem, also: Lift) -> Problem | None:
        """If one rank's part grows, all have a new problem."""
        if not ranks.any(lifted := _own(self._inner.lift, problem, also)):
            return None
        same = replace(problem, functions=self._inner, added_roots=np.zeros(problem.n, np.bool_))
        return replace(across(lifted or same, self._shared), lifted=lambda *_: None, cache={})

    def with_variables_for(self, problem: Problem, roots: Ints) -> Problem:
        return across(_own(self._inner.with_variables_for, problem, roots), self._shared)


def _own(function: Callable[..., T], *arguments: Any) -> T:
    with ranks.alone():
        return function(*arguments)
