"""This module draws the Monte Carlo trials of a sweep, each with what theory says of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.array.geometry import Geometry, UniformLine
from analysis.numerics import ComplexArray, RealArray, complex_normal
from analysis.performance import theory
from analysis.simulation.channels.cell import CellModel, block_covariances
from analysis.simulation.channels.link import frequency_response, ideal_response
from analysis.simulation.scene import Scene, SceneModel

#: An element's gain errs by this much for each degree, so that one number sets both errors.
GAIN_DB_PER_PHASE_DEG = 0.1
#: A block is an NR resource block.
BLOCK_SUBCARRIERS = 12
#: This is NR's usual spacing at millimetre waves.
SUBCARRIER_SPACING_HZ = 120e3
#: This keeps the degrees per cycle finite at endfire, where the phase shift stops changing.
MIN_SQUARED_SLOPE = 1e-6


@dataclass(frozen=True)
class Trial:
    """A Trial is one draw of a scene and its snapshots, with the truth to judge estimates by.

    snapshots: (blocks, elements, T), with unit noise.
    covariances: (blocks, elements, elements), of the interference plus the noise.
    user_channels: (blocks, elements).
    phase_shifts: of the interferers' rays, in cycles per element. Empty for a cell, or off a grid.
    theory: the closed forms "ls_mse" and "pbce_mse"; and for the strongest ray its "phase_shift",
        the "degrees_per_cycle" there, and the Cramér-Rao "angle_bound_deg". Empty for a cell.
    responses: of a cell, (senders, elements, subcarriers), the user's first. They are zero where a
        neighbour is silent.
    """

    snapshots: ComplexArray
    covariances: ComplexArray
    user_channels: ComplexArray
    phase_shifts: RealArray
    theory: dict[str, float]
    responses: ComplexArray | None = None


def _strongest_ray(scene: Scene, symbols: ComplexArray, array: UniformLine) -> dict[str, float]:
    """Return the entries of `Trial.theory` that describe the strongest ray."""
    rays = len(scene.phase_shifts) // len(symbols)
    amplitudes = scene.ray_gains[:, None] * np.repeat(symbols, rays, axis=0)
    strongest = int(np.linalg.norm(amplitudes, axis=1).argmax())
    variance = theory.phase_shift_bound(array.elements, scene.phase_shifts, amplitudes)[strongest]
    shift = float(scene.phase_shifts[strongest])
    # To first order, as the bound is; near endfire both are large alike.
    degrees = float(
        np.degrees(1 / np.sqrt(max(array.spacing_wavelengths**2 - shift**2, MIN_SQUARED_SLOPE)))
    )
    bound_deg = degrees * float(np.sqrt(variance))
    return {"phase_shift": shift, "degrees_per_cycle": degrees, "angle_bound_deg": bound_deg}


def _cell_trial(
    cell: CellModel, array: Geometry, errors: ComplexArray, count: int, rng: np.random.Generator
) -> Trial:
    """Return a trial of a cell, with `count` snapshots spread over each block's subcarriers.

    errors: (elements, 1), the complex factor by which each element is off.
    """
    frame = cell.frame(cell.links(rng, partial(ideal_response, array)), rng)
    subcarriers = np.arange(cell.blocks * BLOCK_SUBCARRIERS).reshape(cell.blocks, -1)
    frequencies_hz = SUBCARRIER_SPACING_HZ * (subcarriers - subcarriers.mean())
    signatures = errors[:, :, None] * frame.signatures(frequencies_hz)
    sampled = ((np.arange(count) + 0.5) * BLOCK_SUBCARRIERS / count).astype(int)
    symbols = complex_normal(rng, cell.blocks, count, len(frame.schedule))
    snapshots = np.einsum("betn,btn->bet", signatures[:, :, sampled], symbols)
    user = errors * frequency_response(frame.gains[0], frame.delays[0], frequencies_hz.ravel())
    neighbours = signatures.transpose(3, 1, 0, 2).reshape(-1, *user.shape)
    return Trial(
        snapshots + complex_normal(rng, *snapshots.shape),
        block_covariances(signatures) + np.eye(array.elements),
        errors.T * frame.user_channels(frequencies_hz),
        phase_shifts=np.empty(0),
        theory={},
        responses=np.concatenate([user[None], neighbours]),
    )


@dataclass(frozen=True)
class Experiment:
    """An Experiment describes the trials at one point of a sweep.

    snapshots: T, in each block.
    element_error_deg: the rms error of each element's phase. Its gain errs in proportion.
    told: the noise power that the estimators are told, where the true one is 1.
    cell: a band of blocks to draw in place of the model's flat scene, on the model's array.
    """

    model: SceneModel
    snapshots: int
    element_error_deg: float = 0.0
    told: float = 1.0
    cell: CellModel | None = None

    def trial(self, seed: int, number: int) -> Trial:
        """Return the trial of that number.

        Its draws follow from the seed and the number alone, so curves over ROT and T are smooth.
        """
        rng, array, count = np.random.default_rng([seed, number]), self.model.array, self.snapshots
        nepers = GAIN_DB_PER_PHASE_DEG * np.log(10) / 20
        log_errors = rng.standard_normal((array.elements, 2)) @ [nepers, 1j * np.pi / 180]
        errors = np.exp(self.element_error_deg * log_errors)[:, None]
        if self.cell is not None:
            return _cell_trial(self.cell, array, errors, count, rng)
        scene = self.model.draw(rng, lambda *angles: errors * ideal_response(array, *angles))
        draws = complex_normal(rng, count, sum(scene.signatures.shape)).T
        (symbols, noise), truth = np.split(draws, [scene.signatures.shape[1]]), scene.covariance
        vectors = len(scene.phase_shifts) * (2 if array.polarization else 1)
        known = {
            "ls_mse": theory.ls_mse(truth, count),
            "pbce_mse": theory.pbce_mse(truth, count, min(vectors, len(truth))),
        }
        if isinstance(array, UniformLine):
            known |= _strongest_ray(scene, symbols, array)
        snapshots = scene.signatures @ symbols + noise
        return Trial(
            snapshots[None], truth[None], scene.user_channel[None], scene.phase_shifts, known
        )
