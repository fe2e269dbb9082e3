"""This module multiplies by the outer products a a^H of a dictionary's steering vectors.

The matrices are packed, as `left_out` describes. On a panel, two entries of a a^H differ only by
their elements' gains if they have the same *lag*: the same displacement and pair of polarizations.
A product then takes about 4N operations for each direction, and not N^2.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from analysis.array.grid import Grid
from analysis.numerics import ComplexArray, IntArray, RealArray, power

#: The most numbers that the outer products of the steering vectors may take up at once.
MOST_KEPT = 2**22


class Directions:
    """Directions holds (N, directions) steering vectors of any geometry."""

    def __init__(self, atoms: ComplexArray) -> None:
        self.atoms = atoms

    @property
    def powers(self) -> RealArray:
        """Return each direction's power on one element, in the mean."""
        return np.asarray(power(self.atoms).mean(axis=0))

    def only(self, chosen: np.ndarray) -> "Directions":
        """Return the directions that a mask chooses."""
        return Directions(self.atoms[:, chosen])

    def scaled(self, factors: ComplexArray) -> "Directions":
        """Return the directions with each element's response multiplied by its factor."""
        return Directions(self.atoms * factors[:, None])

    def sums(self, powers: RealArray) -> RealArray:
        """Return the packed sum of p a a^H, for each row of (blocks, directions) powers."""
        each = (outer.T @ powers[:, part].T for part, outer in self._kept or self._pieces())
        return reduce(np.add, each)

    def beams(self, packed: RealArray) -> RealArray:
        """Return a^H M a for each packed matrix M, as (matrices, directions)."""
        return np.vstack([outer @ packed for _, outer in self._kept or self._pieces()]).T

    @cached_property
    def _kept(self) -> list[tuple[slice, RealArray]] | None:
        return list(self._pieces()) if self.atoms.size * len(self.atoms) <= MOST_KEPT else None

    def _pieces(self) -> Iterator[tuple[slice, RealArray]]:
        """Yield a run of directions and their packed a a^H as rows, a bounded amount at a time."""
        step = max(MOST_KEPT // len(self.atoms) ** 2, 1)
        for start in range(0, self.atoms.shape[1], step):
            rows = self.atoms.T[start : start + step]
            left = np.stack([rows.real + rows.imag, rows.imag - rows.real], axis=2)
            outer = left @ np.stack([rows.real, rows.imag], axis=1)
            yield slice(start, start + step), outer.reshape(len(rows), -1)


@lru_cache(maxsize=8)
def _numbered_lags(grid: Grid, live: tuple[int, ...]) -> tuple[IntArray, IntArray]:
    """Return the (N, N) number of each live pair's lag, and (2, lags) elements that have each."""
    places, kinds = grid.places[list(live)], grid.polarization[list(live)]
    apart = (places[:, None] - places).reshape(-1, places.shape[1])
    keys = np.column_stack([apart, (2 * kinds[:, None] + kinds).ravel()])
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return numbers.reshape(len(live), -1), np.array(np.divmod(first, len(live)))


@dataclass(frozen=True)
class _Lags:
    """_Lags links a panel's lags with the entries of its packed matrices.

    numbers, pairs: those of `_numbered_lags`.
    gains: (N,), the factor by which each element's response differs from a plane wave's.
    """

    numbers: IntArray
    pairs: IntArray
    gains: ComplexArray

    @cached_property
    def spread(self) -> Any:
        """Return the sparse (N * N, lags) matrix that fills each lag's entries, with the gains."""
        from scipy.sparse import csr_array

        # A packed entry times a complex gain draws on itself and on its mirror image.
        weights = np.outer(self.gains, self.gains.conj()).view(float).ravel()
        sources = np.stack([self.numbers, self.numbers.T], axis=2).ravel()
        starts = np.arange(0, len(weights) + 1, 2)
        return csr_array((weights, sources, starts), shape=(self.numbers.size, self.pairs.shape[1]))

    @cached_property
    def gather(self) -> Any:
        """Return the transpose of `spread`, which sums each lag's entries."""
        return self.spread.T


class PanelDirections(Directions):
    """PanelDirections holds plane waves on a panel, each in a polarization of its own.

    by_lag: (lags, directions), the packed entries of a a^H without the gains.
    """

    def __init__(self, atoms: ComplexArray, lags: _Lags, by_lag: RealArray) -> None:
        super().__init__(atoms)
        self._lags, self._by_lag = lags, by_lag

    @classmethod
    def none(cls, grid: Grid, gains: RealArray) -> "PanelDirections":
        """Return no directions yet, for elements with those gains. Zero leaves an element out."""
        numbers, pairs = _numbered_lags(grid, tuple(gains.nonzero()[0].tolist()))
        lags = _Lags(numbers, pairs, gains[gains > 0].astype(complex))
        return cls(np.empty((len(numbers), 0), complex), lags, np.empty((pairs.shape[1], 0)))

    def joined(self, atoms: ComplexArray) -> "PanelDirections":
        """Return these directions and more, from (N, any) atoms that have the gains in them."""
        waves, (rows, columns) = atoms * (1 / self._lags.gains)[:, None], self._lags.pairs
        entries = waves[rows]
        entries *= waves.conj()[columns]
        by_lag = np.hstack([self._by_lag, entries.real + entries.imag])
        return PanelDirections(np.hstack([self.atoms, atoms]), self._lags, by_lag)

    def only(self, chosen: np.ndarray) -> "PanelDirections":
        return PanelDirections(self.atoms[:, chosen], self._lags, self._by_lag[:, chosen])

    def scaled(self, factors: ComplexArray) -> "PanelDirections":
        lags = replace(self._lags, gains=self._lags.gains * factors)
        return PanelDirections(self.atoms * factors[:, None], lags, self._by_lag)

    def sums(self, powers: RealArray) -> RealArray:
        return np.asarray(self._lags.spread @ (self._by_lag @ powers.T))

    def beams(self, packed: RealArray) -> RealArray:
        return np.asarray((self._lags.gather @ packed).T @ self._by_lag)
