"""Whether the directions stay put over a capture, whatever the sources' powers and phases do."""

from dataclasses import dataclass
from math import comb

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.coherent_fit import first_waves
from analysis.arrivals.selection import Waves, find_waves
from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

IGNORED_SHARE = 0.003  # Changes this far below the strongest signal are taken for the array's.
NEIGHBOURS_BEAMWIDTHS = 1.5
CLEAN_MISFIT = 0.02
SAME_PLACE, MOVED = 0.0005, 0.04  # One less the likeness, at 0.02 and 0.15 beamwidths.


@dataclass(frozen=True)
class Stretch:
    """Frames in a row. covariance: whitened, their mean over `count` snapshots."""

    covariance: ComplexArray
    count: int
    frames: int = 1

    @classmethod
    def joined(cls, parts: list["Stretch"]) -> "Stretch":
        count = sum(part.count for part in parts)
        mean = sum(part.covariance * (part.count / count) for part in parts)
        return cls(np.asarray(mean), count, sum(part.frames for part in parts))

    def signal(self) -> Subspace:
        return Subspace.of(self.covariance, self.count)


def steady_waves(
    aperture: Aperture, stretches: list[Stretch], samples: list[Stretch]
) -> tuple[bool, Waves | None]:
    """Whether the scene is steady, and then its waves, if there is any signal.

    stretches: the whole capture, in order. samples: one frame of each stretch.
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
    if not _one_half_foretells_the_other(aperture, early, late):
        return False, None
    if len(frames) > 2 and _wanders(aperture, frames):
        return False, None
    waves = find_waves(aperture, signal)
    if waves.fitted and _hands_over(aperture, waves, early, late, halves[0].frames):
        return False, None
    return True, waves


def _all_alike(signal: Subspace, count: int, frames: list[Stretch]) -> bool:
    """Whether the frames' covariances differ only in level and by the chance of their snapshots."""
    scales = (signal.powers + 1 + IGNORED_SHARE * signal.powers[0]) ** -0.5
    whitener, noise, mean = signal.vectors * scales, np.diag(scales**2), signal.powers * scales**2
    outside = len(whitener) - signal.rank
    differences, chances = 0.0, 0.0
    for frame in frames:
        own = whitener.conj().T @ frame.covariance @ whitener - noise
        level = max(np.trace(own).real / mean.sum(), 1e-6)
        differences += power(own / level - np.diag(mean)).sum()
        chance = (mean.sum() + np.trace(noise) / level) ** 2 * (1 / frame.count - 1 / count)
        chances += 1.5 * chance + 0.02
        inside = np.vdot(signal.vectors, frame.covariance @ signal.vectors).real
        if np.trace(frame.covariance).real - inside > 2 * outside + 0.1 * inside and outside > 2:
            return False
    # One weak component alone always has the same shape, so that shows nothing.
    return bool(differences < chances) and signal.rank > 1


def _lies_in(signal: Subspace, basis: ComplexArray, of_chance: float = 0.2) -> bool:
    """Whether far less of the signal's power is outside an orthonormal basis than by chance."""
    free = len(basis) - basis.shape[1]
    outside = 1 - power(basis.conj().T @ signal.vectors).sum(axis=0) - 1.5 * free * signal.scatter
    allowed = min(0.015 * free**2, of_chance) * free / len(basis)
    return bool(outside @ signal.powers <= allowed * signal.powers.sum())


def _one_half_foretells_the_other(aperture: Aperture, early: Subspace, late: Subspace) -> bool:
    """One way is enough, since a source may switch on or off."""
    if not (early.rank and late.rank):
        return True
    ways = [(known, new) for known, new in ((early, late), (late, early)) if not known.crowded]
    if any(_lies_in(new, known.vectors, 0.05) for known, new in ways):
        return True
    # A few frames show only a few mixtures of fading rays, so the rays themselves are needed.
    for known, new in ways:
        elements = len(known.vectors)
        if 2 * known.rank > elements:
            continue
        waves = find_waves(aperture, known)
        basis = np.linalg.qr(waves.signatures)[0]
        if waves.fitted and 2 * len(waves.points) <= elements and _lies_in(new, basis, 0.12):
            return True
    return False


def _are_neighbours(aperture: Aperture, points: RealArray, others: RealArray) -> RealArray:
    distances = np.linalg.norm(points[:, None] - others, axis=2)
    return np.asarray(distances < NEIGHBOURS_BEAMWIDTHS * aperture.beamwidth)


def _hands_over(
    aperture: Aperture, waves: Waves, early: Subspace, late: Subspace, frames_in_half: int
) -> bool:
    """A source that moves looks like a wave that fades out beside one that fades in."""
    before, after = (power(waves.amplitudes(half.root)).sum(axis=1) for half in (early, late))
    frames = min(frames_in_half, 6)
    # Rayleigh fading gives some wave this ratio between the halves about one time in twenty.
    ratio = max((20 * len(before) * comb(2 * frames - 1, frames)) ** (1 / frames), 6.0)
    leaving = before > ratio * np.maximum(after, late.least_power / 2)
    coming = after > ratio * np.maximum(before, early.least_power / 2)
    return bool(_are_neighbours(aperture, waves.points[leaving], waves.points[coming]).any())


def _wanders(aperture: Aperture, frames: list[Subspace]) -> bool:
    """Whether most frames hold a clean plane wave where no other does, but another has one near.

    Fixed sources return to the same places, and fading rays seldom add up to one plane wave.
    """
    points, scatters, owners = [], [], []
    for index, frame in enumerate(frames):
        fit = first_waves(aperture, frame)
        inside = power(frame.vectors.conj().T @ fit.atoms)
        scatter = frame.scatter @ inside
        clean = 1 - inside.sum(axis=0) < CLEAN_MISFIT + len(fit.atoms) * np.minimum(scatter, 0.01)
        clean &= (frame.powers @ inside)[clean].sum() > 0.9 * frame.powers.sum()
        points.append(fit.points[clean])
        scatters.append(scatter[clean])
        owners += [index] * int(clean.sum())
    places, scatter, owner = np.vstack(points), np.concatenate(scatters), np.array(owners)
    distances = 1 - aperture.likeness(places, places) - 2 * np.add.outer(scatter, scatter)
    elsewhen = owner[:, None] != owner
    alone = ~(elsewhen & (distances < SAME_PLACE)).any(axis=1)
    shifted = elsewhen & alone & (distances > MOVED) & _are_neighbours(aperture, places, places)
    return len(set(owner[alone & shifted.any(axis=1)])) >= max(0.6 * len(frames), 3)
