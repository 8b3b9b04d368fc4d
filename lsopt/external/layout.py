"""One fixed pattern for matrices whose stored entries may differ from call to call."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from lsopt.arrays import Floats, Longs
from lsopt.core.sparsity import Pattern, check_size
from lsopt.errors import ModelError


class PatternGrew(Exception):
    """A matrix had a new entry. Its layout now covers it, but every analysis is out of date."""


class SparseLayout:
    """Every entry of a dense matrix counts. A symmetric one keeps its lower triangle."""

    def __init__(
        self, shape: tuple[int, int], samples: Iterable[Any], name: str, symmetric: bool = False
    ) -> None:
        self._shape, self._name, self._symmetric = shape, name, symmetric
        self._keys = np.zeros(0, np.int64)
        self._cover([self._entries(sample)[0] for sample in samples])

    def _entries(self, matrix: Any) -> tuple[Longs, Floats]:
        """Each entry's index in the flattened matrix, and its value."""
        if sparse.issparse(matrix):
            rows, columns, values = matrix.row, matrix.col, matrix.data
        elif isinstance(matrix, np.ndarray):
            (rows, columns), values = np.indices(self._shape).reshape(2, -1), matrix.ravel()
        else:
            raise ModelError(f"{self._name} must be a dense or sparse matrix, not a LinearOperator")
        kept = rows >= columns if self._symmetric else slice(None)
        return rows[kept].astype(np.int64) * self._shape[1] + columns[kept], values[kept]

    def _cover(self, more: list[Longs]) -> None:
        keys = np.sort(np.concatenate([self._keys, *more]), kind="stable")
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        check_size(len(self._keys), self._name)
        rows, columns = np.divmod(self._keys, self._shape[1])
        starts = np.searchsorted(rows, np.arange(self._shape[0] + 1))
        self.pattern = Pattern(self._shape, starts.astype(np.int32), columns.astype(np.int32))

    def values(self, matrix: Any) -> Floats:
        keys, values = self._entries(matrix)
        if np.array_equal(keys, self._keys):
            return values
        position = np.searchsorted(self._keys, keys)
        known = np.append(self._keys, -1)[position] == keys
        if values[~known].any():
            self._cover([keys])
            raise PatternGrew(self._name)
        return np.bincount(position[known], values[known], len(self._keys)).astype(np.float64)
