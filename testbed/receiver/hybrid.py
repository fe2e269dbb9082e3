"""This module receives a hybrid array's frame: it learns from dwells, and quantizes weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from analysis.array.geometry import steering
from analysis.combiner import measured_sinr
from analysis.estimators import BUILT_IN
from analysis.estimators import auto_single as auto
from analysis.estimators.slot import Estimate, Slot
from analysis.hybrid.angles import grid
from analysis.hybrid.dwells import Dwells
from analysis.hybrid.probing import later_probes
from analysis.hybrid.stage import AnalogStage
from analysis.hybrid.sweep import best_of_sweep, swept_beams
from analysis.hybrid.user import estimate_channel
from analysis.hybrid.weights import HybridWeights, behind, design
from analysis.numerics import ComplexArray, RealArray, adjoint, complex_normal, from_spectrum, power
from analysis.options import SequenceOptions, values_of
from analysis.performance.scenes import describe_scene
from analysis.performance.theory import mean_square_error
from captures import Frame
from captures.layout import SWEPT, dwell_label
from testbed.config.tables import AnalysisConfig
from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.reception import Combiners, Outcome, Reception, Truth
from testbed.receiver.truth import true_phase_shifts
from testbed.waveforms.base import Dwell, KnownSymbols
from testbed.waveforms.recording import Recording

#: A model predicts the same SINR again within this share, as later checks refine the chains' drift.
SAME_PREDICTION = 0.02


@dataclass(frozen=True)
class HybridReception(Reception):
    """A HybridReception is one round of dwells from a hybrid array.

    Its covariances are of the interference alone. Each part is worked out when it is needed.
    """

    plan: ReceiverPlan
    stage: AnalogStage
    frame: Frame
    time_s: float

    @property
    def _rows(self) -> Any:
        return self.frame.dwells

    @cached_property
    def chain_scale(self) -> ComplexArray:
        """Return the factors, (chains,), that undo each chain's drift since the calibration."""
        if self.plan.track is None:
            return np.ones(self.stage.layout.chains, dtype=complex)
        calibration, change = self.plan.track.at(self.time_s)
        return calibration.correction / (1 if change is None else change)

    def place_of(self, estimator: str) -> int | None:
        """Return the number of the dwell at that estimator's weights, if they were set."""
        names = self._rows["estimator"]
        places = np.flatnonzero(names == np.array(dwell_label(estimator), names.dtype))
        return int(places[0]) if len(places) else None

    def samples_of(self, index: int) -> tuple[ComplexArray, float]:
        """Return that dwell's raw (chains, samples), and the user's frequency offset in Hz."""
        row = self._rows[index]
        offset_hz = row["frequency_offset_hz"] if row["heard"] else self.frame.frequency_offset_hz
        return np.split(self.frame.samples, len(self._rows), axis=1)[index], offset_hz

    def _dwell(self, index: int, scale: ComplexArray) -> Dwell:
        (samples, offset_hz), track = self.samples_of(index), self.plan.track
        samples = samples if track is None else track.at(self.time_s)[0].equalize(samples)
        heard = self._rows["heard"][index]
        return self.plan.waveform.dwell(samples * scale[:, None], offset_hz, heard)

    @cached_property
    def probes(self) -> list[Dwell]:
        """Return the probing dwells, calibrated."""
        count = np.count_nonzero(self._rows["estimator"] == b"")
        return [self._dwell(index, self.chain_scale) for index in range(count)]

    def whitened(self, snapshots: Sequence[ComplexArray]) -> Dwells:
        """Whiten the (chains, T) snapshots of each of the first few dwells for their noise."""
        stage, weights = self.stage, self._rows["weights"][: len(snapshots)]
        noise = stage.noise(weights)[..., None] * np.eye(stage.layout.chains)
        return Dwells.whiten(np.array(snapshots), stage.matrix(weights), noise)

    def slot(self, options: AnalysisConfig) -> Slot:
        used = self.probes[: options.dwells]
        dwells = self.whitened([dwell.snapshots[:, : options.snapshots] for dwell in used])
        return Slot(self.plan.array, dwells=dwells, **values_of(options, SequenceOptions))

    def _channel(self, parts: Sequence[KnownSymbols]) -> ComplexArray:
        """Estimate the user's channel, (elements,), from known symbols in the first few dwells."""
        if isinstance(self.plan.waveform, Recording):
            return self.plan.waveform.user_channel
        weightings = np.array([part.weighting for part in parts])
        heard = np.einsum("kcd,kd->kc", weightings, [part.channel for part in parts])
        matrices = self.stage.matrix(self._rows["weights"][: len(parts)])
        return estimate_channel(heard, weightings @ adjoint(matrices), grid(self.plan.array))

    @cached_property
    def user_channel(self) -> ComplexArray:
        """Return the user's channel, (elements,), as the receiver knows it."""
        return self._channel([dwell.training for dwell in self.probes[: self.plan.options.dwells]])

    def _as_combiners(self, hybrid_weights: HybridWeights) -> Combiners:
        predicted = np.array([hybrid_weights.predicted_sinr])
        return Combiners(hybrid_weights.combiner(self.stage)[None], predicted, hybrid_weights)

    def combiners(self, estimates: Sequence[Estimate]) -> Combiners:
        return self._as_combiners(design(self.stage, estimates[0].covariance, self.user_channel))

    def swept(self, slot: Slot) -> Combiners:
        """Return the sweep's best beam, from its own dwells while the loop waits for it.

        Otherwise its dwells are drawn from the fitted scene, on which it is then scored too.
        """
        assert slot.dwells is not None
        stage, count, snapshots = self.stage, len(slot.dwells.beams), slot.dwells.count
        places = np.flatnonzero(self._rows["estimator"] == SWEPT)
        if len(places) and len(self.probes) + len(places) == len(self._rows):
            dwells = [self._dwell(int(place), self.chain_scale) for place in places]
            beams, heard = self._rows["weights"][places], [one.training.channel for one in dwells]
            if self.plan.virtual_user is not None:
                heard = list(adjoint(stage.matrix(beams)) @ self.user_channel)
            seen = np.array([one.snapshots[:, :snapshots] for one in dwells])
            return self._as_combiners(best_of_sweep(stage, beams, seen, np.array(heard)))
        (covariance, channel), beams = (
            self._scoring_model,
            swept_beams(stage, self.plan.array, count),
        )
        sums, noise = adjoint(stage.matrix(beams)), stage.noise(beams)
        model = sums @ covariance @ adjoint(sums) + noise[..., None] * np.eye(stage.layout.chains)
        rng = np.random.default_rng(round(1e6 * abs(self.time_s)))
        seen = np.linalg.cholesky(model) @ complex_normal(rng, *noise.shape, snapshots)
        return self._as_combiners(best_of_sweep(stage, beams, seen, sums @ channel))

    def later_probes(self, count: int, rng: np.random.Generator) -> ComplexArray:
        """Return the (count, elements) weights to probe with next, as `auto` sees the scene."""
        (estimate,) = auto.ESTIMATOR.run(self.slot(self.plan.options))
        tried = self._rows["weights"]
        return later_probes(self.stage, estimate.covariance, self.user_channel, tried, count, rng)

    def digital_stage(
        self, estimate: Estimate | None, chosen: HybridWeights, analog: ComplexArray
    ) -> tuple[ComplexArray, float]:
        """Return the digital weights, (chains,), and the SINR that is expected of them.

        They are for equalized samples behind `analog`, which is `chosen` as it was set. With no
        estimate, as in a sweep, the chosen digital stage is kept.
        """
        if estimate is not None:
            chosen = behind(self.stage, analog, estimate.covariance, self.user_channel)
        return chosen.digital * self.chain_scale.conj(), chosen.predicted_sinr

    @cached_property
    def _fitted(self) -> ComplexArray:
        """Fit the interference's covariance to the probing dwells' data, which no estimator saw."""
        slot = Slot(self.plan.array, dwells=self.whitened([one.data.rest for one in self.probes]))
        return auto.ESTIMATOR.run(slot)[0].covariance

    @cached_property
    def _scoring_model(self) -> tuple[ComplexArray, ComplexArray]:
        """Return the covariance and the channel that score weights which were never set."""
        return self._fitted, self._channel([dwell.data for dwell in self.probes])

    def _measured(self, place: int) -> tuple[HybridWeights, float]:
        """Return the weights that were set for that dwell, and the SINR of its data."""
        row, scale = self._rows[place], self.chain_scale.conj()
        digital = row["digital"] / np.where(scale == 0, np.inf, scale)
        hybrid_weights = HybridWeights(row["weights"], digital, float(row["predicted_sinr"]))
        data = self._dwell(place, np.ones(len(scale))).data
        if self.plan.virtual_user is not None:
            wanted = power(np.vdot(hybrid_weights.combiner(self.stage), self.user_channel))
            rest = power(row["digital"].conj() @ data.received).mean()
            return hybrid_weights, float(wanted / rest) if rest > 0 else 0.0
        if not row["heard"]:  # Weights under which the user cannot even be found deliver nothing.
            return hybrid_weights, 0.0
        return hybrid_weights, measured_sinr(row["digital"], data.received, data.symbols)

    def outcome(
        self, estimator: str | None, estimates: Sequence[Estimate], combiners: Combiners
    ) -> Outcome:
        """Return the outcome. Its digital stage is for equalized samples, and undoes the drift."""
        place = self.place_of(estimator) if estimator and self.plan.as_loaded else None
        hybrid_weights = combiners.hybrid_weights
        assert hybrid_weights is not None
        if place is not None and estimator not in BUILT_IN:
            # The user's model may have been trained again since its weights were loaded.
            row = self._rows[place]
            now = self.digital_stage(estimates[0], hybrid_weights, row["weights"])[1]
            place = place if np.isclose(now, row["predicted_sinr"], SAME_PREDICTION, 0) else None
        if place is None:
            covariance, channel = self._scoring_model
            sinr = hybrid_weights.sinr(self.stage, covariance, channel)
        else:
            hybrid_weights, sinr = self._measured(place)
        drifted = replace(hybrid_weights, digital=hybrid_weights.digital * self.chain_scale.conj())
        combiners = replace(self._as_combiners(hybrid_weights), hybrid_weights=drifted)
        return Outcome(combiners, np.array([sinr]), measured=place is not None)

    def beam_powers(self, slot: Slot, block: int, estimate: Estimate) -> RealArray:
        atoms = steering(len(self.stage.gains), estimate.phase_shifts)
        return np.asarray((atoms.conj() * (estimate.covariance @ atoms)).sum(0).real / len(atoms))

    def interference(self, best: Estimate | None) -> tuple[ComplexArray, int] | None:
        """Return the best estimate of the elements' covariance, since no dwell shows it."""
        noise = np.diag(np.nan_to_num(self.stage.input_noise, posinf=0))
        return (best.covariance + noise, self.plan.options.snapshots) if best else None

    def scene(self, interference: tuple[ComplexArray, int] | None) -> tuple[RealArray, ...] | None:
        count = sum(dwell.data.symbols.size for dwell in self.probes)
        covariance = self._fitted + np.eye(len(self._fitted))
        return describe_scene(covariance, count, self.user_channel[None])

    def rot(self) -> float | None:
        """Return the ROT of the covariance fitted to all dwells, as none hears one element."""
        noise = self.stage.input_noise
        return float((self._fitted.diagonal().real / noise)[np.isfinite(noise)].mean())

    @cached_property
    def truth(self) -> Truth | None:
        """Return the emulator's truth, put through the same calibration as the samples."""
        raw, stage, undone = self.frame.truth, self.stage, self.chain_scale
        if not raw:
            return None
        if self.plan.track is not None:
            calibration = self.plan.track.at(self.time_s)[0]
            undone = undone * calibration.equalizer(raw["block_frequencies"][:1])[:, 0]
        known = np.where(stage.gains == 0, np.inf, stage.gains)
        errors = raw["block_gains"][:, 0] * undone[list(stage.layout.chain_of)] / known
        covariance = np.zeros((len(errors), len(errors)), dtype=complex)
        if "signatures" in raw:
            powers = raw["block_powers"].mean(axis=1)
            covariance += from_spectrum(errors[:, None] * raw["signatures"], powers)
        channel, phase_shifts = errors * raw["user_channel"], true_phase_shifts(raw)
        return Truth(covariance[None], channel[None], phase_shifts)

    def square_errors(self, truth: Truth, estimates: Sequence[Estimate]) -> RealArray:
        whitening = 1 / np.sqrt(np.outer(self.stage.input_noise, self.stage.input_noise))
        exact, estimated = truth.covariances[0] * whitening, estimates[0].covariance * whitening
        return np.array([mean_square_error(estimated, exact)])

    def best_sinrs(self, truth: Truth) -> RealArray:
        """Return the SINR that the best quantized weights would reach."""
        raw, scale = self.frame.truth or {}, power(self.chain_scale)
        real = replace(
            self.stage,
            element_noise=raw["noise_power"] * scale[list(self.stage.layout.chain_of)],
            chain_noise=raw["chain_noise_power"] * scale,
        )
        return np.array([design(real, truth.covariances[0], truth.user_channels[0]).predicted_sinr])
