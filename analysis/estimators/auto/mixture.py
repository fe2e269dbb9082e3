"""Each block's covariance as the mixture that best predicts its own snapshots.

A block's covariance is the noise, plus a weighted sum of things that are known: the snapshots of
each block nearby, the same from earlier frames, plane waves, and a white floor. Every weight is
learnt by one rule, which raises the likelihood of each snapshot given all the others.
docs/pooling.md derives it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from math import isqrt

import numpy as np

from analysis._jit.kernels.storage import padded, whole
from analysis.estimators.auto import left_out
from analysis.estimators.auto.power_limit import share_of_seen
from analysis.numerics import ComplexArray, RealArray, adjoint, from_spectrum, power

ROUNDS = 3
#: Where the weights start. The data moves each of them, by up to `LONGEST_STEP` times a round.
START_WIDTH_BLOCKS, START_FAR, START_WAVES, START_WHITE, START_PAST = 1.5, 0.005, 0.15, 0.001, 0.5
LONGEST_STEP = 20.0
OVER_RELAXATION = 1.5
#: How many samples' evidence it takes to move one block's weight from those of the other blocks.
NEIGHBOUR_INERTIA, WAVE_INERTIA = 4.0, 0.02
WAVE_WIDTH_BLOCKS = 0.7
#: Blocks 0, 1, 2, 3 to 4, and further apart start with one weight each.
DISTANCE_EDGES = (0, 1, 2, 4)
#: The most numbers that the outer products of the steering vectors may take up at once.
MOST_KEPT = 2**22


def pack(matrices: ComplexArray) -> RealArray:
    """From Hermitian (blocks, N, N) to the form of `left_out`, with zeros for the spare lanes."""
    return padded((matrices.real + matrices.imag).reshape(len(matrices), -1).T, 1)


def unpack(packed: RealArray, blocks: int) -> ComplexArray:
    size = isqrt(len(packed))
    halves = np.multiply(packed[:, :blocks].T, 0.5, order="C").reshape(blocks, size, size)
    matrices = np.empty(halves.shape, dtype=complex)
    matrices.real, matrices.imag = halves + halves.swapaxes(1, 2), halves - halves.swapaxes(1, 2)
    return matrices


def _step(seen: RealArray, expected: RealArray) -> RealArray:
    """The factor for a weight that many blocks share."""
    ratio = ((seen + 1) / (expected + 1)) ** OVER_RELAXATION
    return np.asarray(np.clip(ratio, 1 / LONGEST_STEP, LONGEST_STEP))


class _Directions:
    """Steering vectors as (N, directions) columns, and the products with each packed a a^H."""

    def __init__(self, atoms: ComplexArray) -> None:
        self._atoms, self._elements = atoms, len(atoms)
        self.powers = power(atoms).mean(axis=0)  # Of each, on one element.
        self._kept = list(self._pieces()) if atoms.size * len(atoms) <= MOST_KEPT else None

    def _pieces(self) -> Iterator[tuple[slice, RealArray]]:
        step = max(MOST_KEPT // self._elements**2, 1)
        for start in range(0, self._atoms.shape[1], step):
            rows = self._atoms.T[start : start + step]
            left = np.stack([rows.real + rows.imag, rows.imag - rows.real], axis=2)
            outer = left @ np.stack([rows.real, rows.imag], axis=1)
            yield slice(start, start + step), outer.reshape(len(rows), -1)

    def sums(self, powers: RealArray) -> RealArray:
        """The packed sum of p a a^H, for each row of (blocks, directions) powers."""
        each = (outer.T @ powers[:, part].T for part, outer in self._kept or self._pieces())
        return reduce(np.add, each)

    def beams(self, packed: RealArray) -> RealArray:
        """(matrices, directions): a^H M a."""
        return np.vstack([outer @ packed for _, outer in self._kept or self._pieces()]).T


@dataclass
class _Mixture:
    """neighbours: (blocks, moments). waves: (blocks, directions). white: one number.

    usual_neighbours, usual_waves: what the evidence of all the blocks together says of them.
    kinds: (blocks, moments), equal where the distance in frequency and in time is alike.
    """

    directions: "_Directions"
    kinds: RealArray
    smoothing: RealArray
    neighbours: RealArray
    usual_neighbours: RealArray
    waves: RealArray
    usual_waves: RealArray
    white: float

    @classmethod
    def start(
        cls, atoms: ComplexArray, spectrum: RealArray, blocks: int, count: int, trust: float
    ) -> "_Mixture":
        apart = np.abs(np.subtract.outer(np.arange(blocks), np.arange(blocks)))
        # The more snapshots a block has, the less it needs of anything else.
        need = 1 / (1 + (4 * count / len(atoms)) ** 2)
        near, kinds = (
            np.exp(-apart / START_WIDTH_BLOCKS) + START_FAR,
            np.searchsorted(DISTANCE_EDGES, apart),
        )
        near[apart == 0] *= 2 / np.sqrt(need)
        if trust:
            near = np.hstack([near, START_PAST * trust * near])
            kinds = np.hstack([kinds, kinds + len(DISTANCE_EDGES) + 1])
        near /= near.sum(axis=1, keepdims=True)
        waves, white = (
            START_WAVES * need * spectrum,
            START_WHITE * need * spectrum.sum() / len(atoms),
        )
        smoothing = np.exp(-apart / WAVE_WIDTH_BLOCKS)
        each = np.tile(waves, (blocks, 1))
        return cls(_Directions(atoms), kinds, smoothing, near, near, each, waves, white)

    def interference(self, moments: RealArray) -> RealArray:
        """Each block's covariance less the noise. It is packed, as the moments are."""
        total = self.directions.sums(padded(self.waves.T, 1).T)
        total += moments @ padded(self.neighbours.T)
        total[:: isqrt(len(total)) + 1] += self.white
        return total

    def hold_to(self, heard: float, moments: RealArray) -> None:
        """Lower the moments' weights until an element has that interference power, in the mean."""
        elements = isqrt(len(moments))
        powers = moments[:: elements + 1, : self.neighbours.shape[1]].mean(axis=0)
        hedge = self.directions.powers @ self.waves.mean(axis=0) + self.white
        self.neighbours *= share_of_seen((self.neighbours @ powers).mean(), hedge, heard)

    def learn(self, snapshots: RealArray, cleaned: RealArray, moments: RealArray) -> None:
        """Multiply each weight by  sum z^H M z / sum trace(Q M),  which is 1 at the maximum.

        M is the weight's matrix. Q is the inverse of the covariance without the snapshot y that is
        being predicted, and z = Q y. The snapshots are `left_out.in_lanes`.
        """
        blocks, terms = self.neighbours.shape
        sums, own_parts = np.zeros((len(moments), 2 * whole(blocks))), np.zeros(2 * whole(blocks))
        own_weights = padded(self.neighbours.diagonal(), 1)
        left_out.predict(
            self.interference(moments), snapshots, cleaned, own_weights, sums, own_parts
        )

        def halves(rows: RealArray) -> RealArray:
            return rows.reshape(2, whole(blocks), *rows.shape[1:])[:, :blocks]

        near = halves(sums.T @ moments[:, :terms])
        near[:, range(blocks), range(blocks)] -= halves(own_parts)
        near_seen, near_expected = self.neighbours * np.maximum(near, 0)
        by_kind = (
            np.bincount(self.kinds.ravel(), part.ravel()) for part in (near_seen, near_expected)
        )
        self.usual_neighbours = self.usual_neighbours * _step(*by_kind)[self.kinds]
        self.neighbours = (
            self.neighbours * near_seen + NEIGHBOUR_INERTIA * self.usual_neighbours
        ) / (near_expected + NEIGHBOUR_INERTIA)

        waves_seen, waves_expected = self.waves * np.maximum(halves(self.directions.beams(sums)), 0)
        totals = waves_seen.sum() + 1e-300, waves_expected.sum()
        hurry = _step(*totals) * totals[1] / totals[0]
        self.usual_waves = (
            hurry * self.usual_waves * waves_seen.sum(0) / (waves_expected.sum(0) + 1e-12)
        )
        self.waves = (
            hurry * self.smoothing @ (self.waves * waves_seen) + WAVE_INERTIA * self.usual_waves
        ) / (self.smoothing @ waves_expected + WAVE_INERTIA)

        traces = halves(sums[:: isqrt(len(sums)) + 1].sum(axis=0)).sum(axis=1)
        self.white *= float(_step(*self.white * traces))


def _cleaned(
    snapshots: RealArray, past: ComplexArray | None, interference: RealArray
) -> tuple[RealArray, RealArray]:
    """Through each block's Wiener filter: the snapshots, and the moments, with the past's last."""
    cleaned, moments = np.empty(snapshots.shape), np.zeros(interference.shape)
    left_out.clean(interference, snapshots, cleaned, moments)
    if past is None:
        return cleaned, moments
    identity = np.eye(past.shape[1])
    wiener = identity - np.linalg.inv(unpack(interference, len(past)) + identity)
    parts = moments, pack(wiener @ past @ adjoint(wiener))
    return cleaned, padded(np.hstack([part[:, : len(past)] for part in parts]), 1)


def pool(
    snapshots: ComplexArray,
    past: ComplexArray | None,
    trust: float,
    sample: ComplexArray,
    atoms: ComplexArray,
    spectrum: RealArray,
) -> ComplexArray:
    """The covariances, (blocks, N, N), of (blocks, N, T) snapshots with unit noise.

    past: each block's sample covariance in earlier frames, which `trust` is 0 without.
    sample: the sample covariance of the whole frame.
    atoms, spectrum: steering vectors as columns, and the whole frame's power in each.
    """
    blocks, elements, count = snapshots.shape
    identity = np.eye(elements)
    # One step from the array's model toward the data, for whatever that model leaves out.
    wiener = identity - np.linalg.inv(from_spectrum(atoms, spectrum) + identity)
    shared = pack((wiener @ sample @ adjoint(wiener) + wiener)[None])[:, :1]
    given = left_out.in_lanes(snapshots)
    cleaned, moments = _cleaned(given, past, shared.repeat(whole(blocks), axis=1))
    lit = spectrum >= min(spectrum.max(), 1e-300)  # A weight of zero stays so.
    mixture = _Mixture.start(atoms[:, lit], spectrum[lit], blocks, count, trust)
    for _ in range(ROUNDS):
        mixture.learn(given, cleaned, moments)
    # Each block's own covariance is now the better guide to what is noise in it.
    moments = _cleaned(given, past, mixture.interference(moments))[1]
    mixture.hold_to(float(power(snapshots).mean()) - 1, moments)
    covariances = mixture.interference(moments)
    covariances[:: elements + 1] += 1
    return unpack(covariances, blocks)
