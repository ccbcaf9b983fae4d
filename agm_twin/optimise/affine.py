"""Arrays whose entries are affine functions of a program's variables."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agm_twin.core.arrays import Array, Indices

_MOST_DENSE = 200_000  # entries of an array, up to which a dense product is the quicker one


class Entries(NamedTuple):
    """The entries of a sparse matrix, in any order. Those in the same place add up.

    A plan is built from hundreds of small steps, and making a SciPy matrix for each of them would
    take longer than solving it.
    """

    rows: Indices
    columns: Indices
    factors: Array

    @classmethod
    def of_all(cls, parts: "Iterable[Entries]") -> "Entries":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


_NO_ENTRIES = Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Affine:
    """`matrix @ variables + constant`, shaped like `constant`.

    It adds, scales, broadcasts and indexes like a NumPy array.
    """

    __array_ufunc__ = None  # so that `array * affine` comes here

    def __init__(self, terms: Entries, constant: Array) -> None:
        self.terms = terms
        self.constant = constant

    @classmethod
    def of(cls, value: "Affine | ArrayLike") -> "Affine":
        if isinstance(value, Affine):
            return value
        return cls(_NO_ENTRIES, np.asarray(value, dtype=np.float64))

    @classmethod
    def flattened(cls, pieces: "Sequence[Affine]") -> "Affine":
        """All entries of all pieces, one after the other."""
        starts = accumulate((piece.constant.size for piece in pieces), initial=0)
        terms = Entries.of_all(
            Entries(piece.terms.rows + start, *piece.terms[1:])
            for start, piece in zip(starts, pieces, strict=False)
        )
        return cls(terms, np.concatenate([piece.constant.ravel() for piece in pieces]))

    @classmethod
    def join(cls, parts: "Sequence[Affine | ArrayLike]", axis: int = 0) -> "Affine":
        """As `numpy.concatenate`."""
        pieces = [cls.of(part) for part in parts]
        starts = accumulate((piece.constant.size for piece in pieces), initial=0)
        places = [start + piece._places for start, piece in zip(starts, pieces, strict=False)]
        return cls.flattened(pieces)._take(np.concatenate(places, axis=axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def _places(self) -> Indices:
        return np.arange(self.constant.size).reshape(self.shape)

    def matrix(self, variables: int) -> sparse.csr_array:
        """With a row for each entry, and a column for each of `variables`."""
        rows, columns, factors = self.terms
        matrix = sparse.csr_array((factors, (rows, columns)), shape=(self.constant.size, variables))
        matrix.eliminate_zeros()
        return matrix

    def at(self, variables: Array) -> Array:
        """Its value for these values of the variables."""
        rows, columns, factors = self.terms
        varying = np.bincount(rows, factors * variables[columns], self.constant.size)
        return varying.reshape(self.shape) + self.constant

    def _take(self, places: Indices) -> "Affine":
        flat, (rows, columns, factors) = np.ravel(places), self.terms
        counts = np.bincount(rows, minlength=self.constant.size)
        wanted = counts[flat]
        new_rows = np.arange(len(flat)).repeat(wanted)
        # Sorted by row, each new row's terms are a run, which ends where its old row's does.
        shifts = counts.cumsum()[flat] - wanted.cumsum()
        taken = rows.argsort(kind="stable")[np.arange(len(new_rows)) + shifts[new_rows]]
        constant = self.constant.ravel()[flat].reshape(np.shape(places))
        return Affine(Entries(new_rows, columns[taken], factors[taken]), constant)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Affine":
        return self if shape == self.shape else self._take(np.broadcast_to(self._places, shape))

    def __getitem__(self, index: Any) -> "Affine":
        return self._take(self._places[index])

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        if not isinstance(other, Affine):
            constant = np.asarray(self.constant + np.asarray(other, dtype=np.float64))
            return Affine(self.broadcast_to(constant.shape).terms, constant)
        constant = np.asarray(self.constant + other.constant)
        both = (side.broadcast_to(constant.shape).terms for side in (self, other))
        return Affine(Entries.of_all(both), constant)

    def __mul__(self, factor: ArrayLike) -> "Affine":
        factor = np.asarray(factor, dtype=np.float64)
        constant = np.asarray(self.constant * factor)
        rows, columns, factors = self.broadcast_to(constant.shape).terms
        if factor.ndim:
            factor = np.broadcast_to(factor, constant.shape).ravel()[rows]
        return Affine(Entries(rows, columns, factors * factor), constant)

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
        (rows, columns, factors), constant = self.terms, self.constant.ravel()
        used, among = np.unique(columns, return_inverse=True)
        is_small = isinstance(matrix, np.ndarray) and max(matrix.shape) * len(used) <= _MOST_DENSE
        # In a dense product, a weight of 0 would not keep out a number that is not finite.
        if is_small and np.isfinite(constant.sum() + factors.sum() + matrix.sum()):
            own = np.bincount(rows * len(used) + among, factors, len(constant) * len(used))
            product = matrix @ own.reshape(len(constant), len(used))
            rows, among = product.nonzero()
            terms = Entries(rows, used[among], product[rows, among])
        else:
            matrix = sparse.csr_array(matrix)
            product = (matrix @ self.matrix(int(columns.max(initial=0)) + 1)).tocoo()
            terms = Entries(
                product.row.astype(np.int64), product.col.astype(np.int64), product.data
            )
        return Affine(terms, (matrix @ constant).reshape(shape))

    def mixed(self, weights: Any) -> "Affine":
        """`weights @ self`: weighted sums over the first axis, for a dense or sparse matrix."""
        rest = self.shape[1:]
        if not rest:
            return self.mapped(weights, weights.shape[:1])
        count, shape = math.prod(rest), (weights.shape[0], *rest)
        if isinstance(weights, np.ndarray) and weights.size * count**2 <= _MOST_DENSE:
            return self.mapped(np.kron(weights, np.eye(count)), shape)
        return self.mapped(sparse.kron(sparse.csr_array(weights), sparse.eye_array(count)), shape)

    def total(self) -> "Affine":
        """The sum over the first axis."""
        return self.mixed(np.ones((1, self.shape[0])))[0]
