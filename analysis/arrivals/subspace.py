"""The part of a whitened covariance that stands above the noise."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics import ComplexArray, RealArray

NOISE_MARGIN = 1.25  # Over the largest eigenvalue that white noise gives.
NOISE_MISMATCH = 0.1  # How far each element's noise power is taken to be off.
TIER_GAP = 6.0
MAX_TIERS = 4


@dataclass(frozen=True)
class Subspace:
    """vectors: (elements, rank), strongest first. powers: (rank,), their eigenvalues less noise.

    scatter: (rank,), the variance that noise leaves in each entry of a vector.
    least_power: the weakest component that would have been seen.
    crowded: the signals fill every dimension, so there are more than the array can separate.
    """

    vectors: ComplexArray
    powers: RealArray
    scatter: RealArray
    least_power: float
    crowded: bool

    @classmethod
    def of(cls, covariance: ComplexArray, count: float) -> "Subspace":
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariance))
        elements = len(values)
        edge = NOISE_MARGIN * (1 + np.sqrt(elements / count)) ** 2
        # The stated noise may be too low, so it is raised to the floor of the eigenvalues.
        noise = max(1.0, values[-1], 1e-12 * values[0])
        for _ in range(3):
            rank = int(np.count_nonzero(values > noise * edge))
            noise = max(noise, values[rank:].mean())
        powers = values[:rank] - noise
        scatter = noise * values[:rank] / count + (NOISE_MISMATCH * noise) ** 2 / elements
        crowded = noise > max(2.0, 0.002 * values[0]) and elements - rank <= max(elements // 3, 2)
        return cls(vectors[:, :rank], powers, scatter / powers**2, noise * (edge - 1), crowded)

    @property
    def rank(self) -> int:
        return len(self.powers)

    @property
    def root(self) -> ComplexArray:
        """(elements, rank): times its conjugate transpose, the covariance of the signals."""
        return np.asarray(self.vectors * np.sqrt(self.powers))

    def leading(self, rank: int) -> "Subspace":
        kept = slice(rank)
        vectors, powers, scatter = self.vectors[:, kept], self.powers[kept], self.scatter[kept]
        return replace(self, vectors=vectors, powers=powers, scatter=scatter)

    def tiers(self) -> list["Subspace"]:
        """The leading components down to each wide gap in power, and then all of them."""
        gaps = self.powers[:-1] / self.powers[1:]
        widest = np.argsort(-gaps)[: MAX_TIERS - 1]
        ranks = sorted(int(index) + 1 for index in widest if gaps[index] > TIER_GAP)
        return [self.leading(rank) for rank in ranks] + ([] if self.crowded else [self])
