"""An objective and blocks of constraints as the functions of a Problem."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lsopt.arrays import Floats, Mask
from lsopt.callables.constraints import Block, LinearBlock, NonlinearBlock
from lsopt.callables.differences import DifferenceSteps
from lsopt.callables.objective import UserObjective
from lsopt.core.problem import Functions, Names, Problem, Supplied
from lsopt.core.sparsity import Pattern, check_size
from lsopt.external.domain import BoundedDomain
from lsopt.external.layout import SparseLayout
from lsopt.termination.noise import noise_of

LARGEST_NOISE = 1e-4  # of derivatives; with more, no tolerance would mean anything


def _joined(parts: Iterable[Any], dtype: Any = np.float64) -> Any:
    return np.concatenate([np.zeros(0, dtype), *parts], dtype=dtype)


class CallableFunctions(Functions):
    is_symbolic = False
    has_hessian = has_hessian_product = False  # until `use_second_derivatives`

    def __init__(
        self, objective: UserObjective, blocks: list[Block], domain: BoundedDomain
    ) -> None:
        self.user, self.blocks, self.domain = objective, blocks, domain
        self.noise = max([objective.noise, *(block.noise for block in blocks)])
        self._starts = np.cumsum([0, *(block.size for block in blocks)])
        self._curved = [block for block in blocks if isinstance(block, NonlinearBlock)]
        self._objective_probes: list[Floats] = []

    def measure_noise(self, steps: DifferenceSteps) -> None:
        """Someone who chooses the difference steps may have a function with few digits."""
        _, lower, upper, _ = self.domain
        x = self.domain.probes[0]
        scale = np.maximum(1.0, np.abs(x))
        self.difference_step = float((steps.at(scale) / scale).min())
        absolute_noise = noise_of(self.objective, x, scale, (lower, upper))
        noise = absolute_noise / max(1.0, abs(self.objective(x)))
        if self.user.scheme != "cs" and noise > 0:
            self.noise = max(self.noise, min(noise / self.difference_step, LARGEST_NOISE))

    def use_second_derivatives(self, may_probe_objective: bool) -> str | None:
        """Take what was given. Returns why there is no Hessian matrix, if there is none."""
        x = self.domain.probes[0]
        self._objective_probes = self.domain.probes if may_probe_objective else []
        if not self.user.has_curvature:
            return "no hess was given"
        for k, block in enumerate(self.blocks):
            if isinstance(block, NonlinearBlock) and (
                not block.hess or isinstance(block.hessian(x, np.ones(block.size)), LinearOperator)
            ):
                return f"constraints[{k}] has no hess that returns a matrix"
        self.has_hessian_product = not self._curved
        if not self.user.hess or (
            may_probe_objective and isinstance(self.user.hessian(x), LinearOperator)
        ):
            return "the Hessian is given only by its products"
        self.has_hessian = self.has_hessian_product = True
        return None

    def problem(self, start: Floats) -> Problem:
        """With the patterns as they are now."""
        blocks, (_, lower, upper, _) = self.blocks, self.domain
        patterns = [block.layout.pattern for block in blocks]
        check_size(sum(pattern.nnz for pattern in patterns), "the constraints' Jacobian")
        starts = np.cumsum(_joined([[0], *(p.row_lengths for p in patterns)], np.int32))
        columns = _joined((p.indices for p in patterns), np.int32)
        self._pattern = Pattern((len(starts) - 1, len(start)), starts.astype(np.int32), columns)
        sides = _joined(b.lower for b in blocks), _joined(b.upper for b in blocks)
        names = Names(constraint=self._constraint_name)
        has_start = np.ones(len(start), np.bool_)
        return Problem(self, start, lower, upper, *sides, names=names, has_start=has_start)

    def use_scales(self, variables: Floats) -> None:
        if np.array_equal(variables, self.domain.scales):
            return
        self.domain.scales[:] = variables
        if self.noise:  # the remembered derivatives came from other steps
            self.user.gradient.forget()
            for block in self._curved:
                block.jacobian.forget()

    def _constraint_name(self, i: int) -> str:
        if i < 0:
            return "the objective"
        k = int(np.searchsorted(self._starts, i, side="right")) - 1
        within = f"[{i - self._starts[k]}]" if self.blocks[k].size > 1 else ""
        return f"constraints[{k}]{within}"

    def supplied(self, x: Floats) -> list[Supplied]:
        _, lower, upper, scales = self.domain
        user = self.user
        found = []

        def add(name: str, function: Any, derivative: Any, entry: Any, **more: Any) -> None:
            found.append(
                Supplied(name, function, derivative, x, lower, upper, entry, scales, **more)
            )

        def pair(i: int, j: int) -> str:
            return f"x[{i}] and x[{j}]"

        if not user.scheme:
            first = lambda v: np.array([user.value(v)]), lambda v: user.gradient(v)[None].dot
            add("jac", *first, lambda _, j: f"x[{j}]", of_objective=True)
        if second := user.hess or user.hessp:
            add(second.name, user.gradient, user.hessian_operator, pair, order=2, of_objective=True)
        for block in self._curved:
            if block.jac:
                add(block.jac.name, block.values, block.jacobian_operator, "row {} by x[{}]".format)
            if block.hess:
                add(block.hess.name, *block.weighted_sum(), pair, order=2)
        return found

    def by_block(self, values: Floats) -> list[Floats]:
        return np.split(values, self._starts[1:])[:-1]

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._pattern

    @cached_property
    def linear_constraints(self) -> Mask:
        is_linear = (np.full(block.size, isinstance(block, LinearBlock)) for block in self.blocks)
        return _joined(is_linear, np.bool_)

    def objective(self, x: Floats) -> float:
        return self.user.value(x)

    def gradient(self, x: Floats) -> Floats:
        return self.user.gradient(x)

    def constraints(self, x: Floats) -> Floats:
        return _joined(block.values(x) for block in self.blocks)

    def jacobian(self, x: Floats) -> Floats:
        return _joined(block.jacobian(x) for block in self.blocks)

    @cached_property
    def _hessian_layout(self) -> SparseLayout:
        def samples() -> Iterator[Any]:
            yield from map(self.user.hessian, self._objective_probes)
            rng = np.random.default_rng(0)
            for x in self.domain.probes:
                yield from (b.hessian(x, rng.uniform(1, 2, b.size)) for b in self._curved)

        return SparseLayout((self.domain.n, self.domain.n), samples(), "hess", symmetric=True)

    @property
    def hessian_pattern(self) -> Pattern:
        return self._hessian_layout.pattern

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        layout = self._hessian_layout
        values = np.zeros(layout.pattern.nnz)
        if weight:
            values += weight * layout.values(self.user.hessian(x))
        for block, multipliers in zip(self.blocks, self.by_block(y), strict=True):
            if isinstance(block, NonlinearBlock):
                values += layout.values(block.hessian(x, multipliers))
        return values

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        return self.user.hessian_operator(x)
