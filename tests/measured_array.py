"""Scenes on the measured 60 GHz array of Yiwen Song, Changhan Ge, Lili Qiu and Yin Zhang.

gavinsyw/2ACE-mmWave-Channel-Estimation, MIT licence.
"""

import numpy as np
from scipy.io import loadmat

import analysis
from analysis.numerics import complex_normal
from tests.standard_scene import points_of


class MeasuredArray:
    """table: every fourth azimuth and second elevation. The scenes use all that were measured."""

    def __init__(self, data):
        stored = loadmat(data / "arrays" / "qca6310" / "steering_vector_calib.mat")
        responses = np.exp(1j * stored["steering_phase"])
        azimuths, elevations = (stored[key].ravel() for key in ("azim_range", "elev_range"))
        turns = np.outer(np.exp(1j * np.radians(azimuths)), np.cos(np.radians(elevations)))
        self._cosines, row = turns.ravel(), stored["beam_map"].ravel().astype(int) - 1
        self.positions = 0.58 * np.column_stack([row % 6, row // 6])
        # One phase for each element, as a calibration from the boresight leaves it.
        responses *= responses[:, :, elevations.argmax()].mean(axis=1).conj()[:, None, None]
        responses /= abs(responses)
        self._responses, self.table = (
            responses.reshape(32, -1),
            responses[:, ::4, ::2].reshape(32, -1),
        )

    def _link(self, rng, centre, spread):
        rays = centre + rng.uniform(-spread, spread, (3, 2)) @ [1, 1j]
        nearest = abs(rays[:, None] - self._cosines).argmin(axis=1)
        return self._responses[:, nearest] @ complex_normal(rng, 3) / np.sqrt(3)

    def points(self, count, rot_db, trials, gain_spread_db=0):
        """The throughput of fml, of auto with the positions, and of auto with the table."""
        rng, rows = np.random.default_rng(11), []
        gains = 10 ** (rng.uniform(-0.5, 0.5, (32, 1)) * gain_spread_db / 20)
        for _ in range(trials):
            links = [self._link(rng, rng.uniform(-0.5, 0.5, 2) @ [1, 1j], 0.2) for _ in range(3)]
            signatures = gains * np.column_stack(links) * np.sqrt(10 ** (rot_db / 10) / 3)
            seen = signatures @ complex_normal(rng, 3, count) + complex_normal(rng, 32, count)
            given = [
                ("fml", {}),
                ("auto", {"positions": self.positions}),
                ("auto", {"manifold": gains * self.table}),
            ]
            fits = [analysis.estimate(seen, name, noise_power=1, **keys) for name, keys in given]
            truth = signatures @ signatures.conj().T + np.eye(32)
            rows.append(
                ([fit.covariance for fit in fits], truth, gains[:, 0] * self._link(rng, 0, 0.6))
            )
        return points_of(*map(np.array, zip(*rows, strict=True)))
