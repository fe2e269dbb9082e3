"""This module judges from a capture's own samples how many independent scenes it holds.

Frames that share a scene are not independent evidence. A throughput is too noisy to show that in a
short capture, but the directions of the interference and of the user show it in a few frames.
"""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, RealArray, decibels, from_spectrum, power
from analysis.performance.correlation import VectorSeries

#: With fewer independent scenes than this, intervals cannot be trusted and no winner is named.
ENOUGH_SCENES = 6
#: A slow change smaller than this leaves the scene the same. It is the variance of a signature of
#: unit length, and the levels are scaled so that it is also that of 1 dB rms.
SAME_SCENE = 0.05
#: The directions hold still if over half of their signature is the same in distant frames.
STILL_VARIANCE = 0.5
#: Eigenvalues count from this far above the largest that noise alone gives in a large array.
NOISE_MARGIN = 1.2


@dataclass(frozen=True)
class Scenes:
    """Scenes holds what the frames show of how the scene changes.

    count: about how many independent scenes they hold. It is 1 if the scene holds still.
    frames_each: about how many frames, or windows of a recording, a scene lasts.
    still: the scene is the same throughout, so the figures are for that one scene.
    enough: there is enough independent evidence to trust the intervals and to name a winner.
    """

    count: float
    frames_each: float
    still: bool
    enough: bool

    @classmethod
    def apart(cls, frames: int) -> "Scenes":
        """Return the scenes of frames that have nothing in common, such as a sweep's trials."""
        return cls(float(frames), 1.0, False, frames >= ENOUGH_SCENES)

    @property
    def independent(self) -> float:
        """Return the count of scenes to give `standard_error`.

        It is infinite if the frames are independent, as in a still scene, where only noise varies.
        """
        return np.inf if self.still or self.frames_each == 1 else self.count


def _signature(hermitian: ComplexArray) -> RealArray:
    """Return the matrix without its white part, as a real vector no longer than 1."""
    traceless = hermitian - np.eye(len(hermitian)) * (hermitian.trace() / len(hermitian))
    vector = (traceless.real + traceless.imag).ravel()
    return np.asarray(vector / max(float(np.linalg.norm(vector)), 1.0))


def describe_scene(
    covariance: ComplexArray, snapshots: int, user_channels: ComplexArray
) -> tuple[RealArray, ...]:
    """Return a frame's scene as vectors: the interference's directions, the user's, and levels.

    covariance: (elements, elements), from that many snapshots, with unit noise.
    user_channels: (blocks, elements), in the same units.
    """
    values, vectors = np.linalg.eigh(covariance)
    noise_edge = NOISE_MARGIN * (1 + np.sqrt(len(values) / snapshots)) ** 2
    # In logarithms, so that a strong interferer that stays does not hide a weak one that changes.
    interference = from_spectrum(vectors, 2 * np.log(np.maximum(values / noise_edge, 1.0)))
    user = user_channels.T @ user_channels.conj() / len(user_channels)
    levels_db = decibels(
        np.array([max(values.mean(), 1.0), 1 + power(user_channels).sum(1).mean()])
    )
    return _signature(interference), _signature(user), levels_db * np.sqrt(SAME_SCENE)


class SceneSurvey:
    """A SceneSurvey follows the vectors of `describe_scene` through a capture."""

    def __init__(self) -> None:
        self._frames, self._series = 0, (VectorSeries(), VectorSeries(), VectorSeries())

    def add(self, scene: tuple[RealArray, ...]) -> None:
        """Add what `describe_scene` gave for the next frame."""
        self._frames += 1
        for series, vector in zip(self._series, scene, strict=True):
            series.add(vector)

    def result(self) -> Scenes | None:
        """Return how many scenes the frames hold, or None if no frame was added.

        A scene lasts as long as the directions that change most slowly. The levels are only two
        numbers, and give a far rougher length. So they decide only where no direction is held, or
        all are.
        """
        frames = self._frames
        if not frames:
            return None
        found = [one.correlation_length(SAME_SCENE) for one in self._series]
        # One long scene beside a short one has the short one's length, but is far less evidence.
        *directions, levels = (min(one.frames / min(2 * one.differing, 1), frames) for one in found)
        length = max(directions) if max(directions) > 1 else levels
        if frames > 1 and length == 1 and max(one.variance for one in found[:2]) < STILL_VARIANCE:
            return Scenes(1.0, float(frames), True, frames >= ENOUGH_SCENES)
        return Scenes(frames / length, length, False, frames / length >= ENOUGH_SCENES)
