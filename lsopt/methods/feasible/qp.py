"""Convex quadratic programs, solved by PIQP. Its set-up is kept while the patterns last."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask, all_finite
from lsopt.hessian.models import Hessian


class Qp(NamedTuple):
    """min costᵀd + ½ dᵀ(H + diag(regularisation))d, with lower ≤ (rows d, d) ≤ upper."""

    hessian: Hessian
    regularisation: Floats
    cost: Floats
    rows: Any  # a SciPy array of compressed rows, or a NumPy array for a dense QP
    lower: Floats
    upper: Floats


class QpSolution(NamedTuple):
    d: Floats
    of_rows: Floats  # multipliers, positive at an upper limit
    of_variables: Floats
    solved: bool  # if not, this is the library's last iterate


class QpSolver:
    def __init__(self) -> None:
        self._solver: Any = None
        self._structure: list[Any] = []

    def solve(self, qp: Qp) -> QpSolution | None:
        """The variables beyond the Hessian's size enter linearly."""
        import piqp

        n = len(qp.cost)
        m = qp.rows.shape[0]
        equal = qp.lower[:m] == qp.upper[:m]
        is_dense = isinstance(qp.rows, np.ndarray)
        data = _library_form(qp, equal, _dense_matrices if is_dense else _sparse_matrices)
        structure = [
            part
            for matrix in (data["P"], data["A"], data["G"])
            for part in ([matrix.shape] if is_dense else [matrix.indptr, matrix.indices])
        ]
        structure += [np.isfinite(data[key]) for key in ("h_l", "h_u", "x_l", "x_u")]
        if self._solver and all(map(np.array_equal, structure, self._structure)):
            self._solver.update(**data)
        else:
            self._solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
            self._structure = structure
            settings = self._solver.settings
            settings.eps_abs = settings.eps_rel = 1e-10
            # The duality gap is a sum, and only a small one identifies the active constraints.
            settings.eps_duality_gap_abs = 1e-14 * max(100, n + m)
            settings.eps_duality_gap_rel = 1e-12
            settings.max_iter = 100
            self._solver.setup(**data)
        status = self._solver.solve()
        result = self._solver.result
        of_rows = np.zeros(m)
        of_rows[equal] = result.y[: equal.sum()]
        of_rows[~equal] = result.z_u - result.z_l
        parts = result.x[:n].copy(), of_rows, (result.z_bu - result.z_bl)[:n]
        if not all(map(all_finite, parts)):
            return None
        return QpSolution(*parts, status == piqp.PIQP_SOLVED)


def _library_form(qp: Qp, equal: Mask, matrices: Callable[[Qp, Mask], list[Any]]) -> dict[str, Any]:
    upper, equalities, inequalities = matrices(qp, equal)
    m = len(equal)
    extra = upper.shape[0] - len(qp.cost)
    return {
        "P": upper,
        "c": np.pad(qp.cost, (0, extra)),
        "A": equalities,
        "b": np.pad(qp.lower[:m][equal], (0, extra)),
        "G": inequalities,
        "h_l": qp.lower[:m][~equal],
        "h_u": qp.upper[:m][~equal],
        "x_l": np.pad(qp.lower[m:], (0, extra), constant_values=-np.inf),
        "x_u": np.pad(qp.upper[m:], (0, extra), constant_values=np.inf),
    }


def _dense_matrices(qp: Qp, equal: Mask) -> list[Any]:
    size = len(qp.regularisation)
    hessian = np.array([qp.hessian.dot(unit) for unit in np.eye(size)]) + np.diag(qp.regularisation)
    blocks = np.pad(hessian, (0, len(qp.cost) - size)), qp.rows[equal], qp.rows[~equal]
    return [np.asfortranarray(block) for block in blocks]


def _sparse_matrices(qp: Qp, equal: Mask) -> list[Any]:
    from scipy import sparse

    n = len(qp.cost)
    pattern = qp.hessian.pattern
    diagonal = np.arange(len(qp.regularisation))
    entries = np.append(pattern.indices, diagonal), np.append(pattern.rows, diagonal)
    upper = sparse.coo_array(
        (np.append(qp.hessian.values, qp.regularisation), entries), shape=(n, n)
    )
    equalities = qp.rows[equal]
    inequalities = qp.rows[~equal]
    if qp.hessian.low_rank:
        upper, links = _lifted(qp, upper)
        for block in (equalities, inequalities):
            block.resize(block.shape[0], links.shape[1])
        equalities = sparse.vstack([equalities, links])
    return [sparse.csc_matrix(block) for block in (upper, equalities, inequalities)]


def _lifted(qp: Qp, upper: Any) -> tuple[Any, Any]:
    """Limited-memory BFGS, σI + Q M Qᵀ, as the convex σ‖d - Qu‖² + uᵀ(σI + M)u with u = Qᵀd."""
    from scipy import sparse

    assert qp.hessian.low_rank
    basis, core = qp.hessian.low_rank
    sigma = qp.hessian.values[0]
    q, r = np.linalg.qr(basis.T)
    q = np.pad(q, ((0, len(qp.cost) - len(q)), (0, 0)))
    identity = np.eye(len(r))
    corner = np.triu(2 * sigma * identity + r @ np.linalg.solve(core, r.T))
    blocks = [[upper, sparse.coo_array(-sigma * q)], [None, sparse.coo_array(corner)]]
    return sparse.block_array(blocks), sparse.csr_array(np.hstack([q.T, -identity]))
