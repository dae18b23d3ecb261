"""A long run's temporal basis as an operator: the FFT, and then a few reflections.

As a matrix it would grow with the square of the run's length. `Waves` stands in for that matrix in
products, and `np.asarray` gives the matrix itself to the few methods that need it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from natica.methods.arrays import Array, blocks


@dataclass(frozen=True)
class Reflection:
    """Q = I - V T V'. Its first columns span what is taken out, and the rest what stays."""

    vectors: Array
    triangle: Array

    @classmethod
    def of(cls, lost: Array) -> "Reflection":
        """Householder's, for dimensions x n of full rank."""
        packed, scales = np.linalg.qr(lost, mode="raw")
        vectors = np.tril(packed.T, -1) + np.eye(*lost.shape)
        triangle, overlaps = np.diag(scales), vectors.T @ vectors
        for n in range(1, len(scales)):
            triangle[:n, n] = -scales[n] * triangle[:n, :n] @ overlaps[:n, n]
        return cls(vectors, triangle)

    @property
    def n_lost(self) -> int:
        return len(self.triangle)

    def kept(self, values: Array) -> Array:
        """Q' values, without its first rows."""
        vectors, triangle = (one.astype(values.dtype) for one in (self.vectors, self.triangle))
        return values[self.n_lost :] - vectors[self.n_lost :] @ (triangle.T @ (vectors.T @ values))

    def restored(self, values: Array) -> Array:
        """Q times ``values`` below as many rows of zeros as were lost."""
        vectors, triangle = (one.astype(values.dtype) for one in (self.vectors, self.triangle))
        whole = vectors @ -(triangle @ (vectors[self.n_lost :].T @ values))
        whole[self.n_lost :] += values
        return whole


@dataclass(frozen=True)
class Waves:
    """Volumes x dimensions: the cosines and then the sines of ``cycles``, less what was lost."""

    length: int
    cycles: range
    reflections: tuple[Reflection, ...] = ()
    precision: str = "float64"
    is_transposed: bool = False

    __array_ufunc__ = None  # so that NumPy does not quietly make the matrix for a product

    @property
    def shape(self) -> tuple[int, int]:
        rank = len(self.cycles) + self._n_sines - sum(one.n_lost for one in self.reflections)
        return (rank, self.length) if self.is_transposed else (self.length, rank)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def T(self) -> "Waves":
        return replace(self, is_transposed=not self.is_transposed)

    def __len__(self) -> int:
        return self.shape[0]

    def astype(self, dtype: Any) -> "Waves":
        return replace(self, precision=np.dtype(dtype).name)

    def __matmul__(self, other: Array) -> Array:
        if np.iscomplexobj(other):
            return self @ other.real + 1j * (self @ other.imag)
        values = np.asarray(other, np.result_type(self.precision, other))
        columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
        found = self._project(columns) if self.is_transposed else self._expand(columns)
        return found.reshape(len(self), *values.shape[1:])

    def __rmatmul__(self, other: Array) -> Array:
        return (self.T @ other.T).T

    def __getitem__(self, rows: Any) -> Array:
        """Some rows of the matrix."""
        chosen = np.arange(len(self))[rows]
        found = np.empty((len(chosen), self.shape[1]), self.precision)
        for block in blocks(len(chosen), 256):
            found[block] = (np.arange(len(self)) == chosen[block, None]).astype(
                self.precision
            ) @ self
        return found

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        matrix = self.T[:].T if self.shape[0] > self.shape[1] else self[:]
        return np.ascontiguousarray(matrix, dtype)

    def lost(self) -> Array:
        """Volumes x n, orthonormal: what the waves span, and this basis does not."""
        parts = [np.empty((self.length, 0))]
        for number, one in enumerate(self.reflections):
            first = np.eye(len(one.vectors), one.n_lost)
            first -= one.vectors @ one.triangle @ one.vectors[: one.n_lost].T
            parts.append(replace(self, reflections=self.reflections[:number]) @ first)
        return np.hstack(parts)

    @property
    def _n_sines(self) -> int:
        """The Nyquist frequency has none."""
        return len(self.cycles) - (2 * self.cycles[-1] == self.length)

    @property
    def _gains(self) -> Array:
        return np.where(np.arange(len(self.cycles)) < self._n_sines, 2**0.5, 1)[:, None]

    def _project(self, series: Array) -> Array:
        spectrum = fft.rfft(series, axis=0, norm="ortho")[self.cycles.start : self.cycles.stop]
        spectrum *= self._gains.astype(series.dtype)
        values = np.concatenate([spectrum.real, -spectrum.imag[: self._n_sines]])
        for one in self.reflections:
            values = one.kept(values)
        return values

    def _expand(self, values: Array) -> Array:
        for one in reversed(self.reflections):
            values = one.restored(values)
        spectrum = np.zeros((self.length // 2 + 1, values.shape[1]), np.result_type(values, "c8"))
        band = spectrum[self.cycles.start : self.cycles.stop]
        band.real, band.imag[: self._n_sines] = values[: len(band)], -values[len(band) :]
        band /= self._gains.astype(values.dtype)
        return fft.irfft(spectrum, self.length, axis=0, norm="ortho")


def complement(basis: Any, lost: Array) -> Any:
    """A run's ``basis``, a matrix or `Waves`, without these of its dimensions (dimensions x n)."""
    if not lost.shape[1]:
        return basis
    reflection = Reflection.of(lost)
    if isinstance(basis, Waves):
        return replace(basis, reflections=(*basis.reflections, reflection))
    return np.ascontiguousarray(reflection.kept(basis.T).T)
