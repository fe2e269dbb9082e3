"""This module draws scenes from the paper's channel model, with a noise power of 1.

Interferer l has the channel G(l) = sum_i v_il a(beta_il) a(gamma_il)^H, as in the paper's section
"Channel Model". Ray i has the gain v, arrives at the phase shift beta, and leaves at gamma.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.array.geometry import Geometry, UniformLine, steering
from analysis.array.response_table import unit_vectors
from analysis.numerics import ComplexArray, RealArray, complex_normal
from analysis.simulation.channels.link import Toward, draw_elevations, ideal_response
from analysis.simulation.polarization import polarization_gains

#: A transmit beam's mean power is integrated over so many angles for each antenna, which resolves
#: its every lobe.
POINTS_PER_ANTENNA = 16
#: On a panel of several rows, the paper's rays lie this far above and below the horizon.
PANEL_ELEVATION_DEG = 15.0


@dataclass(frozen=True)
class Scene:
    """A Scene is one draw of every channel.

    signatures: (elements, interferers); column l is G(l) times interferer l's transmit beam.
    phase_shifts, ray_gains: (interferers * rays,); in cycles per element, and complex. On a panel
        the phase shifts have a column for each axis, and off a grid there are none.
    user_channel: (elements,), for symbols of unit power.
    """

    signatures: ComplexArray
    phase_shifts: RealArray
    user_channel: ComplexArray
    ray_gains: ComplexArray

    @property
    def covariance(self) -> ComplexArray:
        """Return R = G G^H + I, the covariance of interference plus noise, for signatures G."""
        interference = self.signatures @ self.signatures.conj().T
        covariance: ComplexArray = interference + np.eye(len(interference))
        return covariance

    def snapshots(self, count: int, rng: np.random.Generator) -> ComplexArray:
        """Return (elements, count) samples of Gaussian interference plus noise."""
        elements, interferers = self.signatures.shape
        symbols = complex_normal(rng, interferers, count)
        received: ComplexArray = self.signatures @ symbols + complex_normal(rng, elements, count)
        return received


@dataclass(frozen=True)
class SceneModel:
    """A SceneModel says how scenes are drawn. Its defaults are the standard scene.

    Mean bearings are spread evenly round the circle and turned by a random angle, unless
    `bearings_deg` fixes them. `rot_db` and `user_snr_db` are means over the draws.
    `diffuse_share` of each interferer's power comes from countless weak rays all around.
    Every ray lies within `elevation_deg` of the horizon.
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
    elevation_deg: float = 0.0

    def draw(
        self,
        rng: np.random.Generator,
        manifold: Toward | None = None,
        turn_deg: float = 0.0,
        fader: np.random.Generator | None = None,
    ) -> Scene:
        """Return a new scene.

        manifold: the array's real responses, where they are not the ideal ones.
        turn_deg: how far the interferers have moved round the array.
        fader: draws the gains of their rays in place of `rng`, so that a held scene can fade.
        """
        manifold = manifold or partial(ideal_response, self.array)
        shape = (self.interferers, self.rays)
        bearings = rng.uniform(0, 360) + np.linspace(0, 360, self.interferers, endpoint=False)
        if self.bearings_deg is not None:
            bearings = np.asarray(self.bearings_deg)
        angles = turn_deg + bearings[:, None] + self.ray_spread_deg * rng.uniform(-0.5, 0.5, shape)
        gains = self._ray_gains(fader or rng, *shape) * self._transmit_gains(rng)
        gains *= np.sqrt(10 ** (self.rot_db / 10) / max(gains.size, 1))
        elevations = draw_elevations(rng, self.elevation_deg, angles.size)
        rays = manifold(angles.ravel(), elevations).reshape(self.array.elements, *shape)
        for interferer in range(self.interferers):
            rays[:, interferer] *= self._polarization_gains(rng, self.rays)
        signatures = (rays * gains).sum(axis=2)
        if self.diffuse_share:
            level = self.diffuse_share * 10 ** (self.rot_db / 10) / max(self.interferers, 1)
            scattered = np.sqrt(level) * complex_normal(rng, *signatures.shape)
            signatures = np.sqrt(1 - self.diffuse_share) * signatures + scattered
        grid, directions = self.array.grid, unit_vectors(angles, elevations)
        return Scene(
            signatures=signatures,
            phase_shifts=np.empty(0) if grid is None else grid.phase_shifts(directions),
            user_channel=self._user_channel(rng, manifold),
            ray_gains=gains.ravel() * np.sqrt(1 - self.diffuse_share),
        )

    def _polarization_gains(self, rng: np.random.Generator, rays: int) -> ComplexArray:
        return polarization_gains(rng, self.array.polarization, (1, rays))[:, 0]

    def _ray_gains(self, rng: np.random.Generator, *shape: int) -> ComplexArray:
        """Return gains of unit mean power: Rayleigh if the rays fade, or else of random phase."""
        gains = complex_normal(rng, *shape)
        return gains if self.fading else gains / np.abs(gains)

    def _transmit_gains(self, rng: np.random.Generator) -> ComplexArray:
        """Return a(gamma)^H b for each ray, where b is a beam toward the interferer's station."""
        antennas = self.interferer_antennas
        if antennas == 1:
            return np.ones((self.interferers, self.rays), dtype=complex)
        departures = 0.5 * np.sin(rng.uniform(0, np.pi, (self.interferers, self.rays)))
        pointings = 0.5 * np.sin(rng.uniform(0, np.pi, (self.interferers, 1)))
        gains = steering(antennas, (pointings - departures).ravel()).sum(axis=0)
        # Divide by the mean power of that sum, so that the beams leave the mean ROT as set.
        grid = 0.5 * np.sin(
            (np.arange(POINTS_PER_ANTENNA * antennas) + 0.5)
            * np.pi
            / (POINTS_PER_ANTENNA * antennas)
        )
        coherence = np.abs(steering(antennas, grid).mean(axis=1)) ** 2
        mean_power = 2 * np.arange(antennas, 0, -1) @ coherence - antennas
        scaled: ComplexArray = gains.reshape(departures.shape) / np.sqrt(mean_power)
        return scaled

    def _user_channel(self, rng: np.random.Generator, manifold: Toward) -> ComplexArray:
        angles = rng.uniform(0, 360, self.user_rays)
        if self.user_bearing_deg is not None:
            angles[0] = self.user_bearing_deg
        amplitude = np.sqrt(10 ** (self.user_snr_db / 10) / self.user_rays)
        gains = amplitude * self._ray_gains(rng, self.user_rays)
        rays = manifold(angles, draw_elevations(rng, self.elevation_deg, self.user_rays))
        channel: ComplexArray = (rays * self._polarization_gains(rng, self.user_rays)) @ gains
        return channel
