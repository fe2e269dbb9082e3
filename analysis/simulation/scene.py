"""The paper's channel model, and the standard scene drawn from it. Noise power is 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis.array.geometry import Geometry, UniformLine, steering
from analysis.numerics import ComplexArray, RealArray, complex_normal

#: From angles in degrees to the (elements, angles) responses.
Manifold = Callable[[RealArray], ComplexArray]


@dataclass(frozen=True)
class Scene:
    """One draw of every channel.

    signatures: (elements, interferers); column l is G(l) times interferer l's transmit beam.
    phase_shifts, ray_gains: (interferers * rays,); in cycles per element, and complex.
    user_channel: (elements,), for symbols of unit power.
    """

    signatures: ComplexArray
    phase_shifts: RealArray
    user_channel: ComplexArray
    ray_gains: ComplexArray

    @property
    def covariance(self) -> ComplexArray:
        """R, interference plus noise."""
        interference = self.signatures @ self.signatures.conj().T
        covariance: ComplexArray = interference + np.eye(len(interference))
        return covariance

    def snapshots(self, count: int, rng: np.random.Generator) -> ComplexArray:
        """(elements, count) samples of Gaussian interference plus noise."""
        elements, interferers = self.signatures.shape
        symbols = complex_normal(rng, interferers, count)
        received: ComplexArray = self.signatures @ symbols + complex_normal(rng, elements, count)
        return received


@dataclass(frozen=True)
class SceneModel:
    """How scenes are drawn. The defaults are the standard scene.

    Mean bearings are spread evenly round the circle and turned by a random angle, unless
    `bearings_deg` fixes them. `rot_db` and `user_snr_db` are means over the draws.
    `diffuse_share` of each interferer's power comes from countless weak rays all around.
    """

    array: Geometry = UniformLine(32)  # noqa: RUF009 (frozen)
    rot_db: float = 10.0
    interferers: int = 4
    rays: int = 3
    ray_spread_deg: float = 30.0
    interferer_antennas: int = 1
    bearings_deg: tuple[float, ...] | None = None
    user_snr_db: float = 0.0
    user_rays: int = 3
    user_bearing_deg: float | None = None
    fading: bool = True
    diffuse_share: float = 0.0

    def draw(
        self,
        rng: np.random.Generator,
        manifold: Manifold | None = None,
        turn_deg: float = 0.0,
        fader: np.random.Generator | None = None,
    ) -> Scene:
        """manifold: the array's real response, where it is not the ideal line's.

        turn_deg: how far the interferers have moved. fader: draws their rays' gains instead.
        """
        manifold = manifold or self.array.steering
        shape = (self.interferers, self.rays)
        bearings = rng.uniform(0, 360) + np.linspace(0, 360, self.interferers, endpoint=False)
        if self.bearings_deg is not None:
            bearings = np.asarray(self.bearings_deg)
        angles = turn_deg + bearings[:, None] + self.ray_spread_deg * rng.uniform(-0.5, 0.5, shape)
        gains = self._ray_gains(fader or rng, *shape) * self._transmit_gains(rng)
        gains *= np.sqrt(10 ** (self.rot_db / 10) / max(gains.size, 1))
        rays = manifold(angles.ravel()).reshape(self.array.elements, *shape)
        signatures = (rays * gains).sum(axis=2)
        if self.diffuse_share:
            level = self.diffuse_share * 10 ** (self.rot_db / 10) / max(self.interferers, 1)
            scattered = np.sqrt(level) * complex_normal(rng, *signatures.shape)
            signatures = np.sqrt(1 - self.diffuse_share) * signatures + scattered
        return Scene(
            signatures=signatures,
            phase_shifts=self.array.phase_shifts(angles.ravel())
            if isinstance(self.array, UniformLine)
            else np.empty(0),
            user_channel=self._user_channel(rng, manifold),
            ray_gains=gains.ravel() * np.sqrt(1 - self.diffuse_share),
        )

    def _ray_gains(self, rng: np.random.Generator, *shape: int) -> ComplexArray:
        gains = complex_normal(rng, *shape)
        return gains if self.fading else gains / np.abs(gains)

    def _transmit_gains(self, rng: np.random.Generator) -> ComplexArray:
        """a(gamma)^H b for each ray, where b is a beam toward the interferer's own station."""
        antennas = self.interferer_antennas
        if antennas == 1:
            return np.ones((self.interferers, self.rays), dtype=complex)
        departures = 0.5 * np.sin(rng.uniform(0, np.pi, (self.interferers, self.rays)))
        pointings = 0.5 * np.sin(rng.uniform(0, np.pi, (self.interferers, 1)))
        gains = steering(antennas, (pointings - departures).ravel()).sum(axis=0)
        # Divide by the mean power of that sum, so that the beams leave the mean ROT as set.
        grid = 0.5 * np.sin((np.arange(16 * antennas) + 0.5) * np.pi / (16 * antennas))
        coherence = np.abs(steering(antennas, grid).mean(axis=1)) ** 2
        mean_power = 2 * np.arange(antennas, 0, -1) @ coherence - antennas
        scaled: ComplexArray = gains.reshape(departures.shape) / np.sqrt(mean_power)
        return scaled

    def _user_channel(self, rng: np.random.Generator, manifold: Manifold) -> ComplexArray:
        angles = rng.uniform(0, 360, self.user_rays)
        if self.user_bearing_deg is not None:
            angles[0] = self.user_bearing_deg
        amplitude = np.sqrt(10 ** (self.user_snr_db / 10) / self.user_rays)
        gains = amplitude * self._ray_gains(rng, self.user_rays)
        channel: ComplexArray = manifold(angles) @ gains
        return channel
