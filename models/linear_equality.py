"""The CG path paper's problems, from Hock and Schittkowski's collection, and chains of them.

Each minimises a sum of even powers of linear forms subject to linear equalities; each minimum is 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from lsopt.arrays import Floats


@dataclass(frozen=True)
class PowerSum:
    """Minimise Σ (forms x - shifts)^powers subject to rows x = rows solution."""

    forms: Any
    shifts: Floats
    powers: Floats
    rows: Any
    start: Floats
    solution: Floats

    def chained(self, copies: int) -> "PowerSum":
        """Copies in a row, the last variable of each being the first of the next."""
        stride = len(self.start) - 1

        def repeat(block: Any) -> Any:
            block, offsets = block.tocoo(), np.arange(copies)[:, None]
            rows, columns = block.row + offsets * block.shape[0], block.col + offsets * stride
            entries = np.tile(block.data, copies), (rows.ravel(), columns.ravel())
            return sparse.csr_array(entries, shape=(copies * block.shape[0], copies * stride + 1))

        def extend(point: Floats) -> Floats:
            return np.append(np.tile(point[:-1], copies), point[-1])

        terms = repeat(self.forms), np.tile(self.shifts, copies), np.tile(self.powers, copies)
        return PowerSum(*terms, repeat(self.rows), extend(self.start), extend(self.solution))

    def model(self) -> Any:
        import pyomo.environ as pyo

        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.start)), initialize=dict(enumerate(self.start.tolist())))

        def form(matrix: Any, i: int) -> Any:
            entries = range(matrix.indptr[i], matrix.indptr[i + 1])
            return sum(float(matrix.data[k]) * m.x[int(matrix.indices[k])] for k in entries)

        sides = (self.rows @ self.solution).tolist()
        m.row = pyo.Constraint(range(len(sides)), rule=lambda m, i: form(self.rows, i) == sides[i])
        terms = enumerate(zip(self.shifts.tolist(), self.powers.tolist(), strict=True))
        m.f = pyo.Objective(expr=sum((form(self.forms, i) - c) ** int(p) for i, (c, p) in terms))
        return m

    def callables(self) -> dict[str, Any]:
        """The same problem as arguments of `lsopt.minimize`."""
        forms, p, sides = self.forms, self.powers, self.rows @ self.solution

        def power(x: Floats, less: int) -> Floats:
            return (forms @ x - self.shifts) ** (p - less)

        return {
            "fun": lambda x: power(x, 0).sum(),
            "x0": self.start,
            "jac": lambda x: forms.T @ (p * power(x, 1)),
            "hess": lambda x: forms.T @ sparse.diags_array(p * (p - 1) * power(x, 2)) @ forms,
            "constraints": LinearConstraint(self.rows, sides, sides),
        }


def _problem(terms: list[Any], rows: list[Any], start: list[float], solution: Any = 1) -> PowerSum:
    """A term is (coefficients, shift, power)."""
    forms, shifts, powers = (np.array(part, float) for part in zip(*terms, strict=True))
    return PowerSum(
        sparse.csr_array(forms),
        shifts,
        powers,
        sparse.csr_array(np.array(rows, float)),
        np.array(start, float),
        np.ones(len(start)) * solution,
    )


PROBLEMS = {
    "hs28": _problem(
        [([1, 1, 0], 0, 2), ([0, 1, 1], 0, 2)], [[1, 2, 3]], [-4, 1, 1], [0.5, -0.5, 0.5]
    ),
    "hs48": _problem(
        [([1, 0, 0, 0, 0], 1, 2), ([0, 1, -1, 0, 0], 0, 2), ([0, 0, 0, 1, -1], 0, 2)],
        [[1, 1, 1, 1, 1], [0, 0, 1, -2, -2]],
        [3, 5, -3, 2, -2],
    ),
    "hs49": _problem(
        [
            ([1, -1, 0, 0, 0], 0, 2),
            ([0, 0, 1, 0, 0], 1, 2),
            ([0, 0, 0, 1, 0], 1, 4),
            ([0, 0, 0, 0, 1], 1, 6),
        ],
        [[1, 1, 1, 4, 0], [0, 0, 1, 0, 5]],
        [10, 7, 2, -3, 0.8],
    ),
    "hs50": _problem(
        [
            ([1, -1, 0, 0, 0], 0, 2),
            ([0, 1, -1, 0, 0], 0, 2),
            ([0, 0, 1, -1, 0], 0, 4),
            ([0, 0, 0, 1, -1], 0, 2),
        ],
        [[1, 2, 3, 0, 0], [0, 1, 2, 3, 0], [0, 0, 1, 2, 3]],
        [35, -31, 11, 5, -5],
    ),
    "hs51": _problem(
        [
            ([1, -1, 0, 0, 0], 0, 2),
            ([0, 1, 1, 0, 0], 2, 2),
            ([0, 0, 0, 1, 0], 1, 2),
            ([0, 0, 0, 0, 1], 1, 2),
        ],
        [[1, 3, 0, 0, 0], [0, 0, 1, 1, -2], [0, 1, 0, 0, -1]],
        [2.5, 0.5, 2, -1, 0.5],
    ),
}
