"""Trials of the scene model, in which every estimator sees the same snapshots."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis import theory
from analysis.angles import gec
from analysis.angles.search import Angles, Search
from analysis.arrays import ComplexArray, RealArray, complex_normal
from analysis.combiner import combine, sinr
from analysis.estimators import ANGLE_FINDERS, estimate_whitened
from analysis.geometry import UniformLine, wrap
from analysis.observation import Observation
from analysis.scene import Scene, SceneModel
from analysis.throughput import rate

#: After a PBCE estimator's name: without our regularization.
PRINTED = "-printed"
GAIN_DB_PER_PHASE_DEG = 0.1
#: The columns of a trial's row for the scene.
SCENE_COLUMNS = ("optimal_rate", "ls_mse", "pbce_mse", "angle_bound_deg")


@dataclass(frozen=True)
class Experiment:
    """element_error_deg: rms, of each element's phase; its gain errs by 0.1 dB for each degree.

    noise_error_db: by how much the estimators are told too high a noise power.
    """

    model: SceneModel
    snapshots: int
    paths: int
    element_error_deg: float = 0.0
    noise_error_db: float = 0.0

    def draw(self, seed: int, trial: int) -> tuple[Scene, ComplexArray]:
        """The scene and its (interferers + elements, T) sources and noise.

        They follow from the seed and the trial alone, so that curves over ROT and T are smooth.
        """
        rng, array = np.random.default_rng([seed, trial]), self.model.array
        nepers = GAIN_DB_PER_PHASE_DEG * np.log(10) / 20
        slips = rng.standard_normal((array.elements, 2)) @ [nepers, 1j * np.pi / 180]
        errors = np.exp(self.element_error_deg * slips)[:, None]
        scene = self.model.draw(rng, lambda angles: errors * array.steering(angles))
        return scene, complex_normal(rng, self.snapshots, sum(scene.signatures.shape)).T


class _Angles:
    """Finds each estimator's angles once, though several variants use them."""

    def __init__(self, observation: Observation, search: Search) -> None:
        self._observation, self._search = observation, search
        self._windows: list[Angles] | None = None
        self._found: dict[str, Angles] = {}

    def of(self, name: str) -> Angles:
        observation, search = self._observation, self._search
        if name not in self._found and name in gec.CLUSTERINGS:
            self._windows = self._windows or gec.windows(observation, search)
            self._found[name] = gec.fuse(self._windows, observation, search, name)
        if name not in self._found:
            self._found[name] = ANGLE_FINDERS[name](observation, search)
        return self._found[name]


def _strongest_ray(scene: Scene, symbols: ComplexArray, array: UniformLine) -> tuple[float, float]:
    """Its phase shift, and the bound on the standard deviation of its angle, in degrees."""
    rays = len(scene.phase_shifts) // len(symbols)
    amplitudes = scene.ray_gains[:, None] * np.repeat(symbols, rays, axis=0)
    strongest = int(np.linalg.norm(amplitudes, axis=1).argmax())
    variance = theory.phase_shift_bound(array.elements, scene.phase_shifts, amplitudes)[strongest]
    return float(scene.phase_shifts[strongest]), float(np.sqrt(variance))


def run_trial(
    experiment: Experiment, names: Sequence[str], seed: int, trial: int
) -> tuple[RealArray, RealArray]:
    """The scene's row, and a row for each estimator.

    An estimator's row: predicted rate, rate, MSE, the strongest ray's error in degrees, seconds.
    """
    scene, draws = experiment.draw(seed, trial)
    symbols, noise = np.split(draws, [scene.signatures.shape[1]])
    told = 10 ** (experiment.noise_error_db / 10)
    observation = Observation.whiten(scene.signatures @ symbols + noise, told)
    truth, channel, array = scene.covariance, scene.user_channel, experiment.model.array
    assert isinstance(array, UniformLine)
    ray, bound = _strongest_ray(scene, symbols, array)
    # To first order, as the bound is; near endfire both are large alike.
    degrees = np.degrees(1 / np.sqrt(max(array.spacing_wavelengths**2 - ray**2, 1e-6)))
    search, rows = Search(experiment.paths), []
    angles = _Angles(observation, search)
    for name in names:
        base, began = name.removesuffix(PRINTED), time.perf_counter()
        given = scene.phase_shifts if base == "pbce-id" else None
        finder = (lambda *_, base=base: angles.of(base)) if base in ANGLE_FINDERS else None
        fit = estimate_whitened(observation, base, search, base == name, given, finder)
        seconds, covariance = time.perf_counter() - began, told * fit.covariance
        combiner = combine(covariance, channel)
        miss = np.abs(wrap(fit.phase_shifts - ray)).min(initial=0.5) if finder else np.nan
        achieved = rate(sinr(combiner.weights, channel, truth))
        mse = theory.mean_square_error(covariance, truth)
        rows.append((rate(combiner.predicted_sinr), achieved, mse, degrees * miss, seconds))
    closed_forms = (
        theory.ls_mse(truth, experiment.snapshots),
        theory.pbce_mse(truth, experiment.snapshots, min(len(scene.phase_shifts), len(truth))),
    )
    optimal = rate(combine(truth, channel).predicted_sinr)
    return np.array([optimal, *closed_forms, degrees * bound]), np.array(rows)
