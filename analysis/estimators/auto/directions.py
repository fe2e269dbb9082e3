"""This module multiplies by the outer products a a^H of a dictionary's steering vectors.

The matrices are packed, as `left_out` describes. On a panel, two entries of a a^H differ only by
their elements' gains if they have the same *lag*: the same displacement and pair of polarizations.
A product then takes about 4N operations for each direction, and not N^2.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache, reduce

import numpy as np

from analysis.array.grid import Grid
from analysis.dsp.observation import Observation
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
def _lags(grid: Grid, live: tuple[int, ...]) -> tuple[IntArray, IntArray]:
    """Return the (N, N) number of each live pair's lag, and (2, lags) elements that have each."""
    places, kinds = grid.places[list(live)], grid.polarization[list(live)]
    apart = (places[:, None] - places).reshape(-1, places.shape[1])
    keys = np.column_stack([apart, (2 * kinds[:, None] + kinds).ravel()])
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return numbers.reshape(len(live), -1), np.array(np.divmod(first, len(live)))


class PanelDirections(Directions):
    """PanelDirections holds plane waves on a panel, each in a polarization of its own.

    gains: (N,), the factor by which each element's response differs from a plane wave's.
    lags: (N, N), the number of each entry's lag.
    by_lag: (lags, directions), the packed entries of a a^H without the gains.
    """

    def __init__(
        self, atoms: ComplexArray, gains: np.ndarray, lags: IntArray, by_lag: RealArray
    ) -> None:
        from scipy.sparse import csr_array

        super().__init__(atoms)
        self._gains, self._lags, self._by_lag = gains, lags, by_lag
        # A packed entry times a complex gain draws on itself and on its mirror image.
        weights = np.outer(gains, gains.conj()).astype(complex).view(float).ravel()
        sources = np.stack([lags, lags.T], axis=2).ravel()
        starts = np.arange(0, len(weights) + 1, 2)
        self._spread = csr_array((weights, sources, starts), shape=(lags.size, len(by_lag)))
        self._gather = self._spread.T

    @classmethod
    def of(cls, block: Observation, atoms: ComplexArray) -> "PanelDirections":
        """Return the directions of (live elements, directions) atoms, whitened as the block is."""
        (live,) = block.element_gains.nonzero()
        lags, (rows, columns) = _lags(block.grid, tuple(live.tolist()))
        gains = block.element_gains[live]
        waves = atoms * (1 / gains)[:, None]
        entries = waves[rows] * waves.conj()[columns]
        return cls(atoms, gains, lags, entries.real + entries.imag)

    def only(self, chosen: np.ndarray) -> "PanelDirections":
        atoms, by_lag = self.atoms[:, chosen], self._by_lag[:, chosen]
        return PanelDirections(atoms, self._gains, self._lags, by_lag)

    def scaled(self, factors: ComplexArray) -> "PanelDirections":
        atoms, gains = self.atoms * factors[:, None], self._gains * factors
        return PanelDirections(atoms, gains, self._lags, self._by_lag)

    def sums(self, powers: RealArray) -> RealArray:
        return np.asarray(self._spread @ (self._by_lag @ powers.T))

    def beams(self, packed: RealArray) -> RealArray:
        return np.asarray((self._gather @ packed).T @ self._by_lag)
