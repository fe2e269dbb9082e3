"""Scenes for an array with one RF chain, heard through dwells that share no phase.

The waves come from plain geometry, and the dwells from the model y = w^H x + noise.
"""

from dataclasses import dataclass

import numpy as np

from analysis.array.geometry import PlacedArray, UniformLine
from analysis.estimators import built_in
from analysis.estimators.slot import Slot
from analysis.hybrid.angles import grid
from analysis.hybrid.codebook import Codebook
from analysis.hybrid.dwells import Dwells
from analysis.hybrid.probing import adaptive_batches, later_probes, opening_probes
from analysis.hybrid.stage import AnalogStage, Layout
from analysis.hybrid.sweep import best_of_sweep, swept_beams
from analysis.hybrid.user import estimate_channel
from analysis.hybrid.weights import design
from analysis.numerics import adjoint, complex_normal, power

#: The known symbols of our frame's preamble and pilots.
TRAINING = 336


@dataclass(frozen=True)
class Rig:
    columns: int = 16
    rows: int = 1
    gain_bits: int = 0
    codebook: int = 0
    echoes: int = 0
    error_deg: float = 0.0
    error_db: float = 0.0
    interferers: tuple = (1, 2)
    rot_db: float = 15.0
    snapshots: int = 64

    @property
    def array(self):
        line = UniformLine(self.columns)
        return PlacedArray.panel(self.columns, self.rows) if self.rows > 1 else line

    @property
    def stage(self):
        count = self.columns * self.rows
        layout, book = Layout((0,) * count, 6, self.gain_bits), None
        if self.codebook:
            cycles = np.outer(np.arange(self.codebook) / self.codebook, np.arange(count))
            book = Codebook(layout.quantize(np.exp(2j * np.pi * cycles)), np.arange(self.codebook))
        layout = Layout(layout.chain_of, 6, self.gain_bits, book)
        return AnalogStage(layout, np.ones(count, complex), np.ones(count), np.array([1e-3]))

    def draw(self, rng):
        """The interferers' signatures, and the user's channel at 10 dB."""
        row, column = np.divmod(np.arange(self.columns * self.rows), self.columns)
        errors = np.exp(1j * np.radians(self.error_deg) * rng.standard_normal(len(row)))
        errors *= 10 ** (self.error_db * rng.standard_normal(len(row)) / 20)

        def signature():
            rays = 1 + self.echoes
            az, el = np.radians(rng.uniform(-1, 1, (2, rays)) * [[60], [15 * (self.rows > 1)]])
            paths = np.outer(column, np.sin(az) * np.cos(el)) - np.outer(row, np.sin(el))
            gains = np.exp(2j * np.pi * rng.random(rays)) * np.append(1, [0.1**0.5] * self.echoes)
            return errors * (np.exp(-1j * np.pi * paths) @ gains) / np.linalg.norm(gains)

        count = rng.choice(self.interferers)
        level = np.sqrt(10 ** (self.rot_db / 10) / count)
        return level * np.column_stack([signature() for _ in range(count)]), 10**0.5 * signature()


RAYS = Rig()
CODEBOOK = Rig(codebook=64)
ECHOES = Rig(echoes=2, error_deg=5, error_db=0.5)
PANEL = Rig(4, 4, gain_bits=5, error_deg=2, interferers=(2,), rot_db=18, snapshots=32)


def loss_db(rig, seed, dwells, method):
    """How far "auto", "adaptive" or "sweep" ends under the best weights that the array can take."""
    rng, stage, array = np.random.default_rng(seed), rig.stage, rig.array
    signatures, channel = rig.draw(rng)

    def hear(weights):
        sums, noise = adjoint(stage.matrix(weights)), stage.noise(weights)
        powers = power(sums @ signatures).sum(axis=2) + noise
        snapshots = np.sqrt(powers)[..., None] * complex_normal(rng, len(sums), 1, rig.snapshots)
        error = np.sqrt(powers / TRAINING)
        heard = sums @ channel + error * complex_normal(rng, len(sums), 1)
        return weights, snapshots, heard * np.exp(2j * np.pi * rng.random(heard.shape)), error

    def estimates(weights, snapshots, heard, error):
        matrices = stage.matrix(weights)
        seen = Dwells.whiten(snapshots, matrices, stage.noise(weights)[..., None])
        covariance = built_in("auto").run(Slot(array, dwells=seen))[0].covariance
        beams = adjoint(matrices) / error[..., None]
        return covariance, estimate_channel(heard / error, beams, grid(array))

    if method == "sweep":
        chosen = best_of_sweep(stage, *hear(swept_beams(stage, array, dwells))[:3])
    else:
        batches = adaptive_batches(dwells) if method == "adaptive" else []
        so_far = hear(opening_probes(stage.layout, dwells - sum(batches), rng))
        for count in batches:
            later = hear(later_probes(stage, *estimates(*so_far), so_far[0], count, rng))
            so_far = [np.concatenate(parts) for parts in zip(so_far, later, strict=True)]
        chosen = design(stage, *estimates(*so_far))
    interference = signatures @ signatures.conj().T
    best = design(stage, interference, channel).predicted_sinr
    return 10 * np.log10(best / chosen.sinr(stage, interference, channel))
