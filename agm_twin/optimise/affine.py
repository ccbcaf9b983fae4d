"""Arrays whose entries are affine functions of a program's variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agm_twin.core.arrays import Array, Indices


class Affine:
    """`matrix @ variables + constant`, shaped like `constant`.

    It adds, scales, broadcasts and indexes like a NumPy array.
    """

    __array_ufunc__ = None  # so that `array * affine` comes here

    def __init__(self, matrix: sparse.csr_array, constant: Array) -> None:
        self.matrix = matrix
        self.constant = constant

    @classmethod
    def of(cls, value: "Affine | ArrayLike") -> "Affine":
        if isinstance(value, Affine):
            return value
        constant = np.asarray(value, dtype=np.float64)
        return cls(sparse.csr_array((constant.size, 0)), constant)

    @classmethod
    def join(cls, parts: "Sequence[Affine | ArrayLike]", axis: int = 0) -> "Affine":
        """As `numpy.concatenate`."""
        pieces = [cls.of(part) for part in parts]
        width = max(piece.matrix.shape[1] for piece in pieces)
        flat = cls(
            sparse.vstack([piece.widened(width) for piece in pieces], format="csr"),
            np.concatenate([piece.constant.ravel() for piece in pieces]),
        )
        starts = np.cumsum([0, *(piece.constant.size for piece in pieces)])
        places = [start + piece._places for start, piece in zip(starts, pieces, strict=False)]
        return flat._take(np.concatenate(places, axis=axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def _places(self) -> Indices:
        return np.arange(self.constant.size).reshape(self.shape)

    def widened(self, variables: int) -> sparse.csr_array:
        """The matrix with a column for each of `variables`, some of which were added later."""
        matrix = self.matrix
        if matrix.shape[1] == variables:
            return matrix
        shape = (matrix.shape[0], variables)
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)

    def _take(self, places: Indices) -> "Affine":
        flat = np.ravel(places)
        return Affine(self.matrix[flat], self.constant.ravel()[flat].reshape(np.shape(places)))

    def broadcast_to(self, shape: tuple[int, ...]) -> "Affine":
        return self if shape == self.shape else self._take(np.broadcast_to(self._places, shape))

    def __getitem__(self, index: Any) -> "Affine":
        return self._take(self._places[index])

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        if not isinstance(other, Affine):
            constant = np.asarray(self.constant + np.asarray(other, dtype=np.float64))
            return Affine(self.broadcast_to(constant.shape).matrix, constant)
        constant = np.asarray(self.constant + other.constant)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        mine, theirs = (term.broadcast_to(constant.shape).widened(width) for term in (self, other))
        return Affine(mine + theirs, constant)

    def __mul__(self, factor: ArrayLike) -> "Affine":
        factor = np.asarray(factor, dtype=np.float64)
        constant = np.asarray(self.constant * factor)
        matrix = self.broadcast_to(constant.shape).matrix.copy()
        matrix.data *= np.repeat(np.broadcast_to(factor, constant.shape), np.diff(matrix.indptr))
        return Affine(matrix, constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Affine | ArrayLike") -> "Affine":
        return self + (-other if isinstance(other, Affine) else np.negative(other))

    def __rsub__(self, other: ArrayLike) -> "Affine":
        return -self + other

    def __truediv__(self, divisor: ArrayLike) -> "Affine":
        return self * (1 / np.asarray(divisor, dtype=np.float64))

    def mapped(self, matrix: Any, shape: tuple[int, ...]) -> "Affine":
        """`(matrix @ self.ravel()).reshape(shape)`, for a dense or sparse matrix."""
        matrix = sparse.csr_array(matrix)
        return Affine(matrix @ self.matrix, (matrix @ self.constant.ravel()).reshape(shape))

    def mixed(self, weights: Any) -> "Affine":
        """`weights @ self`: weighted sums over the first axis, for a dense or sparse matrix."""
        rest = self.shape[1:]
        if not rest:
            return self.mapped(weights, weights.shape[:1])
        each = sparse.eye_array(int(np.prod(rest)))
        return self.mapped(sparse.kron(sparse.csr_array(weights), each), (weights.shape[0], *rest))

    def total(self) -> "Affine":
        """The sum over the first axis."""
        return self.mixed(np.ones((1, self.shape[0])))[0]
