"""This module finds each block's covariance as the mixture that best predicts its snapshots.

A block's covariance is the noise, plus a weighted sum of things that are known: the snapshots of
each block nearby, the same from earlier frames, plane waves, and a white floor. Every weight is
learnt by one rule, which raises the likelihood of each snapshot given all the others. In unit
noise, with K the frame's spectrum and S its sample covariance:

1. With F = K (K + I)^-1, K' = F S F + F is one step from the model toward the data. As far as the
   geometry is doubted, it is replaced by S - I without its negative eigenvalues.
2. Each snapshot y is cleaned to x = K' (K' + I)^-1 y, and C_j is the mean of x x^H in block j.
3. Each snapshot is predicted without its own term, which the Sherman-Morrison formula gives at no
   cost. With Q that covariance's inverse and z = Q y, the weight of a matrix M is multiplied by
   sum z^H M z / sum trace(Q M). That is 1 where the leave-one-out likelihood is highest. Blocks at
   a like distance share their evidence, and each departs from that as far as its own goes.
4. The snapshots are cleaned again, by their own block's covariance, and the mixture is formed at
   the power that was measured.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from analysis._jit.kernels.storage import padded, whole
from analysis.estimators.auto import left_out
from analysis.estimators.auto.directions import Directions
from analysis.estimators.auto.model_check import ModelFit
from analysis.estimators.auto.power_limit import share_of_seen
from analysis.estimators.common.noise_floor import excess_of_covariance
from analysis.numerics import TINY, ComplexArray, RealArray, adjoint, from_spectrum, power

# These set where the learning starts, and its pace. They were chosen on 9 rows of the benchmark
# `pooling` and on 6 CDL scenes, with other seeds than the published results. Changing any of those
# tried by a factor of 2 to 25 moved the mean lead by under half a percentage point.
#: The rounds of learning. Each costs one factorization a block.
ROUNDS = 3
#: Beyond this doubt in the geometry, blocks with snapshots enough to bear them get more rounds.
DOUBTED, DOUBTED_ROUNDS = 0.5, 5
#: A doubt below this changes too little to be worth an eigendecomposition.
LEAST_DOUBT = 1e-3
#: A neighbour's weight starts by falling off over this many blocks, down to this floor.
START_WIDTH_BLOCKS, START_FAR = 1.5, 0.005
#: A block's own weight starts at least this many times higher than that curve.
START_OWN = 2
#: The starting weights of the plane waves, of the white floor, and of earlier frames.
START_WAVES, START_WHITE, START_PAST = 0.15, 0.001, 0.5
#: The floor also starts with this share of the interference that the spectrum does not explain.
START_UNEXPLAINED = 0.1
#: With one snapshot for this many elements, a block starts with half of the waves and the floor.
ELEMENTS_PER_SNAPSHOT = 4
#: A shared weight moves by at most this factor in a round.
LONGEST_STEP = 20.0
#: A shared weight's factor is raised to this power, so that few rounds are enough.
OVER_RELAXATION = 1.5
#: How many samples' evidence it takes to move one block's weight from those of the other blocks.
NEIGHBOUR_INERTIA, WAVE_INERTIA = 4.0, 0.02
#: The evidence for a plane wave is shared between blocks, and falls off over this many.
WAVE_WIDTH_BLOCKS = 0.7
#: Blocks 0, 1, 2, 3 to 4, and further apart start with one weight each.
DISTANCE_EDGES = (0, 1, 2, 4)
#: It keeps a direction for which there is no evidence from dividing by zero.
LEAST_EVIDENCE = 1e-12


def pack(matrices: ComplexArray) -> RealArray:
    """Return Hermitian (blocks, N, N) matrices packed for `left_out`, with zeros in spare lanes."""
    return padded((matrices.real + matrices.imag).reshape(len(matrices), -1).T, 1)


def unpack(packed: RealArray, blocks: int) -> ComplexArray:
    """Return the (blocks, N, N) matrices that `pack` was given."""
    size = isqrt(len(packed))
    halves = np.multiply(packed[:, :blocks].T, 0.5, order="C").reshape(blocks, size, size)
    matrices = np.empty(halves.shape, dtype=complex)
    matrices.real, matrices.imag = halves + halves.swapaxes(1, 2), halves - halves.swapaxes(1, 2)
    return matrices


def _step(seen: RealArray, expected: RealArray) -> RealArray:
    """Return the factor for a weight that many blocks share."""
    ratio = ((seen + 1) / (expected + 1)) ** OVER_RELAXATION
    return np.asarray(np.clip(ratio, 1 / LONGEST_STEP, LONGEST_STEP))


@dataclass
class Mixture:
    """A Mixture holds the weights of every block's covariance, and learns them.

    neighbours: the weights of the blocks' moments, (blocks, moments).
    waves: the powers of the plane waves, (blocks, directions).
    white: the power of the white floor.
    usual_neighbours, usual_waves: what the evidence of all the blocks together says of those.
    kinds: (blocks, moments), equal where the distance in frequency and in time is alike.
    smoothing: (blocks, blocks), how far two blocks share their evidence for the waves.
    """

    directions: Directions
    kinds: RealArray
    smoothing: RealArray
    neighbours: RealArray
    usual_neighbours: RealArray
    waves: RealArray
    usual_waves: RealArray
    white: float

    @classmethod
    def start(
        cls,
        directions: Directions,
        spectrum: RealArray,
        blocks: int,
        count: int,
        trust: float,
        unexplained: float = 0.0,
    ) -> "Mixture":
        """Return the starting weights for blocks of `count` snapshots.

        unexplained: the power of the white interference beside the spectrum. `pool` has the rest.
        """
        elements = len(directions.atoms)
        apart = np.abs(np.subtract.outer(np.arange(blocks), np.arange(blocks)))
        # The more snapshots a block has, the less it needs of anything else.
        need = 1 / (1 + (ELEMENTS_PER_SNAPSHOT * count / elements) ** 2)
        near = np.exp(-apart / START_WIDTH_BLOCKS) + START_FAR
        kinds = np.searchsorted(DISTANCE_EDGES, apart)
        near[apart == 0] *= START_OWN / np.sqrt(need)
        if trust:
            near = np.hstack([near, START_PAST * trust * near])
            kinds = np.hstack([kinds, kinds + len(DISTANCE_EDGES) + 1])
        near /= near.sum(axis=1, keepdims=True)
        waves = START_WAVES * need * spectrum
        white = need * (START_WHITE * spectrum.sum() / elements + START_UNEXPLAINED * unexplained)
        smoothing = np.exp(-apart / WAVE_WIDTH_BLOCKS)
        each = np.tile(waves, (blocks, 1))
        return cls(directions, kinds, smoothing, near, near, each, waves, white)

    def interference(self, moments: RealArray) -> RealArray:
        """Return each block's covariance less the noise, packed as the moments are."""
        total = self.directions.sums(padded(self.waves.T, 1).T)
        total += moments @ padded(self.neighbours.T)
        total[:: isqrt(len(total)) + 1] += self.white
        return total

    def hold_to(self, measured: float, moments: RealArray) -> None:
        """Lower the moments' weights until an element has that interference power, in the mean."""
        elements = isqrt(len(moments))
        powers = moments[:: elements + 1, : self.neighbours.shape[1]].mean(axis=0)
        hedge = self.directions.powers @ self.waves.mean(axis=0) + self.white
        self.neighbours *= share_of_seen((self.neighbours @ powers).mean(), hedge, measured)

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
        kind_seen = np.bincount(self.kinds.ravel(), near_seen.ravel())
        kind_expected = np.bincount(self.kinds.ravel(), near_expected.ravel())
        self.usual_neighbours = self.usual_neighbours * _step(kind_seen, kind_expected)[self.kinds]
        self.neighbours = (
            self.neighbours * near_seen + NEIGHBOUR_INERTIA * self.usual_neighbours
        ) / (near_expected + NEIGHBOUR_INERTIA)

        waves_seen, waves_expected = self.waves * np.maximum(halves(self.directions.beams(sums)), 0)
        all_seen, all_expected = waves_seen.sum() + TINY, waves_expected.sum()
        acceleration = _step(all_seen, all_expected) * all_expected / all_seen
        self.usual_waves = (
            acceleration
            * self.usual_waves
            * waves_seen.sum(0)
            / (waves_expected.sum(0) + LEAST_EVIDENCE)
        )
        self.waves = (
            acceleration * self.smoothing @ (self.waves * waves_seen)
            + WAVE_INERTIA * self.usual_waves
        ) / (self.smoothing @ waves_expected + WAVE_INERTIA)

        white_seen, white_expected = halves(sums[:: isqrt(len(sums)) + 1].sum(axis=0)).sum(axis=1)
        self.white *= float(_step(self.white * white_seen, self.white * white_expected))


def _cleaned(
    snapshots: RealArray, past: ComplexArray | None, interference: RealArray
) -> tuple[RealArray, RealArray]:
    """Return the snapshots and the moments after each block's Wiener filter, the past's last."""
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
    directions: Directions,
    spectrum: RealArray,
    fit: ModelFit,
) -> ComplexArray:
    """Return the covariances, (blocks, N, N), of (blocks, N, T) snapshots with unit noise.

    past: each block's sample covariance in earlier frames, which `trust` is 0 without.
    sample: the sample covariance of the whole frame.
    directions, spectrum: the steering vectors, and the whole frame's power in each.
    fit: how far that spectrum holds.
    """
    blocks, elements, count = snapshots.shape
    identity, spectrum = np.eye(elements), fit.scale * spectrum
    # One step from the array's model toward the data, for whatever that model leaves out.
    model = from_spectrum(directions.atoms, spectrum)
    wiener = identity - np.linalg.inv(model + (1 + fit.white) * identity)
    guide = wiener @ sample @ adjoint(wiener) + wiener
    if fit.doubt > LEAST_DOUBT:
        guide += fit.doubt * (excess_of_covariance(sample) - guide)
    shared = pack(guide[None])[:, :1]
    given = left_out.in_lanes(snapshots)
    cleaned, moments = _cleaned(given, past, shared.repeat(whole(blocks), axis=1))
    active = spectrum >= min(spectrum.max(), TINY)  # A weight of zero stays so.
    mixture = Mixture.start(
        directions.only(active), spectrum[active], blocks, count, trust, fit.white
    )
    ample = ELEMENTS_PER_SNAPSHOT * count >= elements
    for _ in range(DOUBTED_ROUNDS if fit.doubt > DOUBTED and ample else ROUNDS):
        mixture.learn(given, cleaned, moments)
    # Each block's own covariance is now the better guide to what is noise in it.
    moments = _cleaned(given, past, mixture.interference(moments))[1]
    mixture.hold_to(float(power(snapshots).mean()) - 1, moments)
    covariances = mixture.interference(moments)
    covariances[:: elements + 1] += 1
    return unpack(covariances, blocks)
