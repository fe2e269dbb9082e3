"""The signal subspace is the part of a whitened covariance that stands above the noise."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics import ComplexArray, RealArray

#: A component must be this far above the largest eigenvalue that noise gives a large array, because
#: that of a small array scatters about it.
NOISE_MARGIN = 1.25
#: Each element's stated noise power is taken to be off by this share, or 0.4 dB.
NOISE_MISMATCH = 0.1
#: The rank and the noise level depend on each other, and are updated in turn so many times.
NOISE_ROUNDS = 3
#: Rounding alone leaves this much of the strongest eigenvalue in single-precision samples.
ROUNDING_FLOOR = 1e-12
#: A receiver is taken to make components this far below a strong signal, 27 dB, by itself.
SPURIOUS_SHARE = 0.002

#: A floor of eigenvalues this far above the stated noise, 3 dB, may be signals.
CROWDED_NOISE = 2.0
#: It is only if it spans at most one in so many dimensions. A wide, flat floor is noise after all.
CROWDED_FLOOR_PARTS = 3
#: On a small array, a floor of so many dimensions still counts as narrow.
MIN_CROWDED_FLOOR = 2

#: A drop in power by this ratio, 8 dB, ends a tier. The components above it are far less noisy than
#: those below, and are worth fitting alone.
TIER_GAP = 6.0
#: Each tier costs a fit of its own, so only the widest gaps count.
MAX_TIERS = 4


def noise_edge(elements: int, count: float) -> float:
    """Return the eigenvalue above which a component is no longer put down to unit noise.

    It is a margin times (1 + sqrt(N / T))^2, the textbook Marchenko-Pastur edge for N elements and
    T snapshots.
    """
    return float(NOISE_MARGIN * (1 + np.sqrt(elements / count)) ** 2)


@dataclass(frozen=True)
class Subspace:
    """A Subspace holds the eigenvectors, or components, that stand above the noise.

    vectors: (elements, rank), strongest first.
    powers: (rank,), their eigenvalues less the noise.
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
        """Return the signal subspace of a whitened covariance from `count` snapshots.

        For eigenvalue l and noise s, the scatter is s l / (T (l - s)^2), the textbook first-order
        error of an eigenvector, plus a term for `NOISE_MISMATCH`.
        """
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(covariance))
        elements = len(values)
        edge = noise_edge(elements, count)
        # The stated noise may be too low, so it is raised to the floor of the eigenvalues.
        noise = max(1.0, values[-1], ROUNDING_FLOOR * values[0])
        for _ in range(NOISE_ROUNDS):
            rank = int(np.count_nonzero(values > noise * edge))
            noise = max(noise, values[rank:].mean())
        powers = values[:rank] - noise
        scatter = noise * values[:rank] / count + (NOISE_MISMATCH * noise) ** 2 / elements
        is_narrow = elements - rank <= max(elements // CROWDED_FLOOR_PARTS, MIN_CROWDED_FLOOR)
        crowded = noise > max(CROWDED_NOISE, SPURIOUS_SHARE * values[0]) and is_narrow
        return cls(vectors[:, :rank], powers, scatter / powers**2, noise * (edge - 1), crowded)

    @property
    def rank(self) -> int:
        return len(self.powers)

    @property
    def root(self) -> ComplexArray:
        """Return the (elements, rank) matrix F for which F F^H is the signals' covariance."""
        return np.asarray(self.vectors * np.sqrt(self.powers))

    def leading(self, rank: int) -> "Subspace":
        """Return the subspace of that many of the strongest components."""
        kept = slice(rank)
        vectors, powers, scatter = self.vectors[:, kept], self.powers[kept], self.scatter[kept]
        return replace(self, vectors=vectors, powers=powers, scatter=scatter)

    def tiers(self) -> list["Subspace"]:
        """Return the leading subspaces down to each wide gap in power, and then the whole.

        The whole is left out if it is crowded.
        """
        gaps = self.powers[:-1] / self.powers[1:]
        widest = np.argsort(-gaps)[: MAX_TIERS - 1]
        ranks = sorted(int(index) + 1 for index in widest if gaps[index] > TIER_GAP)
        return [self.leading(rank) for rank in ranks] + ([] if self.crowded else [self])
