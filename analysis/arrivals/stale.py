"""This module asks whether a stale calibration explains coherent rays, or a poor fit.

The rival model is V = D A X, with one plane wave in A for each component in V. D is the identity,
but for one complex factor on a single channel or on the channels of one board.
"""

from dataclasses import dataclass

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.coherent_rays import RayFit, first_waves
from analysis.arrivals.subspace import Subspace
from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, power

#: Boards have so many channels, which are numbered in a row. Half of all the channels is tried too.
BOARD_SIZES = (1, 2, 4, 8, 16, 32)
#: Every board gets so many Gauss-Newton steps, which is enough to rank them.
TRIAL_STEPS = 2
#: So many of the best are fitted to the end, in at most so many more steps.
FINALISTS, FINAL_STEPS = 4, 10
#: The rival may leave so many times the misfit of the rays and the noise, since it has fewer
#: unknowns with which to fit the array's other errors.
MISFIT_MARGIN = 2.0
#: It may also leave what a good calibration does, 2° rms in each element.
USUAL_MISFIT = np.radians(2.0) ** 2
#: With fewer real values than this left to test it, the rival would mend many a poor fit by chance.
MIN_FREE_VALUES = 3
#: The rival is fitted to no more components than this, which bounds the time.
MAX_COMPONENTS = 8
#: A step changes the logarithm of the factor by no more than this, where its derivative holds.
MAX_LOG_STEP = 1.0
#: The factor starts no smaller than this, since a step can only scale it.
MIN_FACTOR = 1e-3


@dataclass(frozen=True)
class MovedBoard:
    """A MovedBoard is the fit of plane waves, with some channels' gain moved by one factor.

    moved: (elements,), which they are. points: (components, rank of the aperture).
    misfits: (components,), the share of each one's power that is left.
    """

    moved: BoolArray
    factor: complex
    points: RealArray
    misfits: RealArray


def _boards(channels: IntArray) -> list[BoolArray]:
    """Return each group of the live channels that could be one board, and is at most half."""
    groups = {}
    for size in (*BOARD_SIZES, (channels.max() + 2) // 2):
        for board in np.unique(channels // size):
            moved = channels // size == board
            # Only the ratio between the two groups shows, so the smaller or later one is named.
            if (2 * moved.sum(), moved[channels.argmin()]) > (len(moved), False):
                moved = ~moved
            groups[moved.tobytes()] = moved
    return [moved for moved in groups.values() if moved.any()]


def _fitted(
    aperture: Aperture, vectors: ComplexArray, weights: RealArray, start: MovedBoard, steps: int
) -> MovedBoard:
    """Return the fit after so many Gauss-Newton steps on the points and the factor together."""
    moved, factor, points = start.moved, start.factor, start.points
    for remaining in range(steps, -1, -1):
        atoms = np.where(moved, factor, 1)[:, None] * aperture.atoms(points)
        inverse = np.linalg.pinv(atoms)
        amplitudes = inverse @ vectors
        residual = vectors - atoms @ amplitudes
        if not remaining:
            break
        slopes = 1j * (aperture.tangents(points) @ aperture.radians.T) * atoms.T[:, None]
        by_point = (slopes[..., None] * amplitudes[:, None, None]).reshape(-1, *vectors.shape)
        by_factor = moved[:, None] * (vectors - residual)
        changes = np.concatenate([by_point, [by_factor, 1j * by_factor]])
        rows = ((changes - atoms @ (inverse @ changes)) * weights).reshape(len(changes), -1)
        descent = (rows.conj() @ (residual * weights).ravel()).real
        step = np.linalg.lstsq((rows.conj() @ rows.T).real, descent, rcond=None)[0]
        points = aperture.moved(points, step[:-2].reshape(len(points), -1))
        change = complex(*step[-2:])
        factor *= np.exp(change / max(abs(change) / MAX_LOG_STEP, 1))
    return MovedBoard(moved, factor, points, power(residual).sum(axis=0))


def moved_board(
    aperture: Aperture, signal: Subspace, rays: RealArray | None, channels: IntArray
) -> MovedBoard | None:
    """Return the moved board or channel that explains the signal as well as the rays, or None.

    rays: their points, of which there are more than the signal has components. With None, the
        rival must leave little more than noise.
    channels: (elements,), the number of each one's channel.
    """
    unknowns = signal.rank * aperture.angles_seen + 2
    free = 2 * signal.rank * (len(channels) - signal.rank) - unknowns
    if signal.rank > MAX_COMPONENTS or (rays is None and free < MIN_FREE_VALUES):
        return None
    noise = len(channels) * signal.scatter
    weights, plain = (noise + USUAL_MISFIT) ** -0.5, first_waves(aperture, signal)
    model = signal.vectors - plain.residual

    def started(moved: BoolArray) -> MovedBoard:
        own, rest = (
            np.vdot(model[part], signal.vectors[part]) / power(model[part]).sum()
            for part in (moved, ~moved)
        )
        is_usable = min(abs(own), abs(rest)) > MIN_FACTOR
        return MovedBoard(moved, own / rest if is_usable else 1, plain.points, noise)

    def ranked(starts: list[MovedBoard], steps: int) -> list[MovedBoard]:
        fits = [_fitted(aperture, signal.vectors, weights, start, steps) for start in starts]
        return sorted(fits, key=lambda fit: float(fit.misfits @ weights**2))

    trials = ranked(list(map(started, _boards(channels))), TRIAL_STEPS)
    best = ranked(trials[:FINALISTS], FINAL_STEPS)[0]
    of_rays = 0 if rays is None else power(RayFit.at(aperture, signal, rays).residual).sum(axis=0)
    return best if (best.misfits < MISFIT_MARGIN * (of_rays + noise) + USUAL_MISFIT).all() else None
