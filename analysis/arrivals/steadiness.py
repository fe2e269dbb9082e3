"""This module checks that the directions stay put, whatever the sources' powers and phases do."""

from dataclasses import dataclass
from math import comb

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.coherent_rays import first_waves
from analysis.arrivals.model_selection import Waves, find_waves
from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

#: Changes this far below the strongest signal, 25 dB, are taken for the array's own.
IGNORED_SHARE = 0.003
#: What noise gives on average is allowed so many times over, since it scatters.
CHANCE_MARGIN = 1.5
#: Each frame may differ by this much more, 14% rms of one component, however long it is.
ALLOWED_DIFFERENCE = 0.02
#: A frame has a new signal if it holds so many times the noise outside the common subspace.
OUTSIDE_NOISE_MARGIN = 2
#: This share of the power inside that subspace is allowed outside too, as it may have leaked.
LEAKED_SHARE = 0.1
#: In fewer dimensions than this, the noise outside scatters too much to judge by.
MIN_OUTSIDE_DIMENSIONS = 3
#: A frame's level is kept above this, because it divides.
MIN_LEVEL = 1e-6

#: A subspace lies in another if only a share of what chance would leave is outside it. This share
#: is for one frame in the whole capture. It is loose, since stricter checks follow.
FRAME_OUTSIDE_SHARE = 0.2
#: This share is for one half of the capture in the other. It is strict, to catch a slow drift.
HALF_OUTSIDE_SHARE = 0.05
#: This share is for one half in the other's fitted rays, whose own errors need some room.
RAYS_OUTSIDE_SHARE = 0.12
#: With few dimensions outside, chance itself often leaves little there. So the share is at most
#: this times their number squared.
OUTSIDE_SHARE_SCALE = 0.015

#: Waves within this distance may be one source that has moved. Those further apart are two.
NEIGHBOURS_BEAMWIDTHS = 1.5
#: Rayleigh fading alone may pass for a handover once in so many captures.
FALSE_ALARM_ODDS = 20
#: At most so many frames of a half count as fading independently, since fading may be slow.
MAX_FADING_FRAMES = 6
#: A wave has faded in or out only if its power changes by at least this ratio, 8 dB.
MIN_HANDOVER_RATIO = 6.0
#: A wave that a half does not show is given the least power that would show, over this.
UNSEEN_POWER_DIVISOR = 2

#: A clean plane wave has at most this share of its power outside a frame's subspace, which allows
#: for errors of 8° rms.
CLEAN_MISFIT = 0.02
#: Noise excuses more misfit only up to this for each element, or any weak wave would be clean.
MAX_CLEAN_SCATTER = 0.01
#: A frame counts only if clean waves hold this share of its power, since the rest pulls them off.
CLEAN_POWER_SHARE = 0.9
#: These are one less the correlation of steering vectors 0.02 and 0.15 beamwidths apart. The gap
#: between them keeps a source that only jitters from counting as moved.
SAME_PLACE, MOVED = 0.0005, 0.04
#: A scene wanders if this share of its frames, a clear majority, has a wave in a new place.
WANDERING_SHARE = 0.6
#: It takes at least so many frames, since two could be two fixed sources that take turns.
MIN_WANDERING_FRAMES = 3

#: Rays from all over a sector fill at least so many dimensions. Fewer are left to the other checks.
MIN_SECTOR_RANK = 4
#: A frame's ray is one of the capture's if they correlate above this, as at 0.15 beamwidths apart.
SAME_RAY = 0.96
#: Such rays must hold this share of the frames' power. In simulations they hold about a third by
#: chance, and over 0.8 if the rays only fade and the array can separate them.
RECURRING_SHARE = 0.6


@dataclass(frozen=True)
class Stretch:
    """A Stretch sums up consecutive frames by their mean whitened covariance.

    count: how many snapshots the mean is of.
    """

    covariance: ComplexArray
    count: int
    frames: int = 1

    @classmethod
    def joined(cls, parts: list["Stretch"]) -> "Stretch":
        """Return the stretch that holds all of these."""
        count = sum(part.count for part in parts)
        mean = sum(part.covariance * (part.count / count) for part in parts)
        return cls(np.asarray(mean), count, sum(part.frames for part in parts))

    def signal(self) -> Subspace:
        """Return the signal subspace of the covariance."""
        return Subspace.of(self.covariance, self.count)


def steady_waves(
    aperture: Aperture, stretches: list[Stretch], samples: list[Stretch]
) -> tuple[bool, Waves | None]:
    """Return whether the scene is steady, and its waves if it is and holds any signal.

    stretches: the whole capture, in order.
    samples: one frame of each stretch.
    """
    whole = Stretch.joined(stretches)
    signal = whole.signal()
    seen = [(frame, frame.signal()) for frame in samples] if len(samples) > 1 else []
    seen = [(frame, own) for frame, own in seen if own.rank]
    if not signal.rank:
        return len(seen) <= len(samples) // 2, None
    if len(seen) < 2 or _all_alike(signal, whole.count, [frame for frame, _ in seen]):
        return True, find_waves(aperture, signal)

    frames, middle = [own for _, own in seen], len(stretches) // 2
    if signal.crowded or 2 * sum(_lies_in(own, signal.vectors) for own in frames) < len(frames):
        return False, None
    halves = Stretch.joined(stretches[:middle]), Stretch.joined(stretches[middle:])
    early, late = (half.signal() for half in halves)
    if not _one_half_predicts_the_other(aperture, early, late):
        return False, None
    if len(frames) >= MIN_WANDERING_FRAMES and _wanders(aperture, frames):
        return False, None
    waves = find_waves(aperture, signal)
    if waves.fitted and _hands_over(aperture, waves, early, late, halves[0].frames):
        return False, None
    could_be_sector = aperture.angles_seen > 1 and signal.rank >= MIN_SECTOR_RANK
    if could_be_sector and not _rays_recur(aperture, waves, frames):
        return False, None
    return True, waves


def _all_alike(signal: Subspace, count: int, frames: list[Stretch]) -> bool:
    """Return whether the frames' covariances differ only in level and by chance."""
    scales = (signal.powers + 1 + IGNORED_SHARE * signal.powers[0]) ** -0.5
    whitener, noise, mean = signal.vectors * scales, np.diag(scales**2), signal.powers * scales**2
    outside = len(whitener) - signal.rank
    differences, chances = 0.0, 0.0
    for frame in frames:
        own = whitener.conj().T @ frame.covariance @ whitener - noise
        level = max(np.trace(own).real / mean.sum(), MIN_LEVEL)
        differences += power(own / level - np.diag(mean)).sum()
        chance = (mean.sum() + np.trace(noise) / level) ** 2 * (1 / frame.count - 1 / count)
        chances += CHANCE_MARGIN * chance + ALLOWED_DIFFERENCE
        inside = np.vdot(signal.vectors, frame.covariance @ signal.vectors).real
        if (
            np.trace(frame.covariance).real - inside
            > OUTSIDE_NOISE_MARGIN * outside + LEAKED_SHARE * inside
            and outside >= MIN_OUTSIDE_DIMENSIONS
        ):
            return False
    # One weak component alone always has the same shape, so that shows nothing.
    return bool(differences < chances) and signal.rank > 1


def _lies_in(signal: Subspace, basis: ComplexArray, of_chance: float = FRAME_OUTSIDE_SHARE) -> bool:
    """Return whether far less of the signal's power is outside a basis than by chance.

    basis: orthonormal columns.
    of_chance: how much may be outside, as a share of what a random subspace leaves there.
    """
    free = len(basis) - basis.shape[1]
    outside = (
        1
        - power(basis.conj().T @ signal.vectors).sum(axis=0)
        - CHANCE_MARGIN * free * signal.scatter
    )
    allowed = min(OUTSIDE_SHARE_SCALE * free**2, of_chance) * free / len(basis)
    return bool(outside @ signal.powers <= allowed * signal.powers.sum())


def _one_half_predicts_the_other(aperture: Aperture, early: Subspace, late: Subspace) -> bool:
    """Return whether either half of the capture lies in the directions of the other.

    One way is enough, since a source may switch on or off.
    """
    if not (early.rank and late.rank):
        return True
    ways = [(known, new) for known, new in ((early, late), (late, early)) if not known.crowded]
    if any(_lies_in(new, known.vectors, HALF_OUTSIDE_SHARE) for known, new in ways):
        return True
    # A few frames show only a few mixtures of fading rays, so the rays themselves are needed.
    for known, new in ways:
        elements = len(known.vectors)
        if 2 * known.rank > elements:
            continue
        waves = find_waves(aperture, known)
        basis = np.linalg.qr(waves.signatures)[0]
        if (
            waves.fitted
            and 2 * len(waves.points) <= elements
            and _lies_in(new, basis, RAYS_OUTSIDE_SHARE)
        ):
            return True
    return False


def _are_neighbours(aperture: Aperture, points: RealArray, others: RealArray) -> RealArray:
    """Return, as (points, others), which pairs could be one source that has moved."""
    distances = np.linalg.norm(points[:, None] - others, axis=2)
    return np.asarray(distances < NEIGHBOURS_BEAMWIDTHS * aperture.beamwidth)


def _hands_over(
    aperture: Aperture, waves: Waves, early: Subspace, late: Subspace, frames_in_half: int
) -> bool:
    """Return whether a wave fades out beside one that fades in, as when a source moves."""
    before, after = (power(waves.amplitudes(half.root)).sum(axis=1) for half in (early, late))
    frames = min(frames_in_half, MAX_FADING_FRAMES)
    # Under Rayleigh fading, a ratio above r has a chance of about comb(2 F - 1, F) / r^F.
    ratio = max(
        (FALSE_ALARM_ODDS * len(before) * comb(2 * frames - 1, frames)) ** (1 / frames),
        MIN_HANDOVER_RATIO,
    )
    leaving = before > ratio * np.maximum(after, late.least_power / UNSEEN_POWER_DIVISOR)
    coming = after > ratio * np.maximum(before, early.least_power / UNSEEN_POWER_DIVISOR)
    return bool(_are_neighbours(aperture, waves.points[leaving], waves.points[coming]).any())


def _wanders(aperture: Aperture, frames: list[Subspace]) -> bool:
    """Return whether most frames hold a clean plane wave near another's, but in a new place.

    Fixed sources return to the same places, and fading rays seldom add up to one plane wave.
    """
    points, scatters, owners = [], [], []
    for index, frame in enumerate(frames):
        fit = first_waves(aperture, frame)
        inside = power(frame.vectors.conj().T @ fit.atoms)
        scatter = frame.scatter @ inside
        clean = 1 - inside.sum(axis=0) < CLEAN_MISFIT + len(fit.atoms) * np.minimum(
            scatter, MAX_CLEAN_SCATTER
        )
        clean &= (frame.powers @ inside)[clean].sum() > CLEAN_POWER_SHARE * frame.powers.sum()
        points.append(fit.points[clean])
        scatters.append(scatter[clean])
        owners += [index] * int(clean.sum())
    places, scatter, owner = np.vstack(points), np.concatenate(scatters), np.array(owners)
    distances = 1 - aperture.correlation(places, places) - 2 * np.add.outer(scatter, scatter)
    in_other_frame = owner[:, None] != owner
    alone = ~(in_other_frame & (distances < SAME_PLACE)).any(axis=1)
    shifted = (
        in_other_frame & alone & (distances > MOVED) & _are_neighbours(aperture, places, places)
    )
    return len(set(owner[alone & shifted.any(axis=1)])) >= max(
        WANDERING_SHARE * len(frames), MIN_WANDERING_FRAMES
    )


def _rays_recur(aperture: Aperture, waves: Waves, frames: list[Subspace]) -> bool:
    """Return whether the rays of single frames are mostly the waves of the whole capture.

    Ever new rays soon fill every dimension of a line. On a panel they fill only those of their
    band of elevations, so the signals are not crowded, and every frame lies in their subspace.
    """
    shares = []
    for frame in frames:
        own = find_waves(aperture, frame)
        if own.fitted:
            powers = own.powers(frame)
            known = aperture.correlation(own.points, waves.points).max(axis=1) > SAME_RAY
            shares.append(powers[known].sum() / powers.sum())
    return not shares or bool(np.mean(shares) >= RECURRING_SHARE)
