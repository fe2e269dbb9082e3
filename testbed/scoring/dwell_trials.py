"""Trials from a hybrid array: one for each frame, from its probing dwells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analysis.arrays import ComplexArray, RealArray, from_spectrum, power
from analysis.combiner import measured_sinr
from analysis.geometry import PlacedArray
from analysis.hybrid.dwells import Dwells, adjoint
from analysis.hybrid.estimators import Probing
from analysis.hybrid.loading import Loading
from analysis.hybrid.stage import AnalogStage
from analysis.hybrid.user import estimate_channel
from calibration.chains import ChainTrack
from captures.layout import Frame
from testbed.link.dwell import Dwell, Slot, take_apart
from testbed.link.waveform import Waveform
from testbed.scoring.trial import Truth


@dataclass(frozen=True)
class DwellTrials:
    """stage: scaled so that an element's noise is 1 in the mean.

    dwells: how many of the probing dwells the estimators get. None is all.
    virtual_channel: the user's, if the capture has none.
    as_loaded: the settings are those for which the capture's own weights were loaded.
    """

    waveform: Waveform | None
    sample_rate_hz: float
    track: ChainTrack | None
    stage: AnalogStage
    placed: PlacedArray | None
    snapshots: int
    dwells: int | None
    virtual_channel: ComplexArray | None
    as_loaded: bool

    def groups(self, frame: Frame) -> list[list["DwellTrial"]]:
        return [[DwellTrial(self, frame)]]


@dataclass(frozen=True)
class DwellTrial:
    """One frame. Each part is worked out when it is first asked for."""

    rules: DwellTrials
    frame: Frame

    @property
    def _rows(self) -> Any:
        return self.frame.dwells

    @cached_property
    def chain_scale(self) -> ComplexArray:
        """What undoes each chain's drift since the calibration."""
        track = self.rules.track
        if track is None:
            return np.ones(self.rules.stage.layout.chains, dtype=complex)
        calibration, change = track.at(self.frame.time_s)
        return calibration.correction / (1 if change is None else change)

    def _dwell(self, index: int, scale: ComplexArray) -> Dwell:
        rules, row = self.rules, self._rows[index]
        samples = np.split(self.frame.samples, len(self._rows), axis=1)[index]
        if rules.track is not None:
            samples = rules.track.at(self.frame.time_s)[0].equalize(samples)
        offset_hz = row["frequency_offset_hz"] if row["heard"] else self.frame.frequency_offset_hz
        samples = samples * scale[:, None]
        return take_apart(samples, rules.waveform, offset_hz / rules.sample_rate_hz, row["heard"])

    @cached_property
    def probes(self) -> list[Dwell]:
        count = np.count_nonzero(self._rows["estimator"] == b"")
        return [self._dwell(index, self.chain_scale) for index in range(count)]

    def probing_of(self, snapshots: Sequence[ComplexArray]) -> Probing:
        """From snapshots of each of the first few dwells."""
        stage, weights = self.rules.stage, self._rows["weights"][: len(snapshots)]
        noise = stage.noise(weights)[..., None] * np.eye(stage.layout.chains)
        dwells = Dwells.whiten(np.array(snapshots), stage.matrix(weights), noise)
        return Probing(dwells, self.rules.placed)

    def _channel(self, slots: Sequence[Slot]) -> ComplexArray:
        if self.rules.virtual_channel is not None:
            return self.rules.virtual_channel
        weightings = np.array([slot.weighting for slot in slots])
        heard = np.einsum("kcd,kd->kc", weightings, [slot.channel for slot in slots])
        matrices = self.rules.stage.matrix(self._rows["weights"][: len(slots)])
        return estimate_channel(heard, weightings @ adjoint(matrices), self.probing.atoms)

    @cached_property
    def probing(self) -> Probing:
        """All that the estimators get."""
        used = self.probes[: self.rules.dwells]
        return self.probing_of([dwell.snapshots[:, : self.rules.snapshots] for dwell in used])

    def first_snapshots(self, count: int) -> ComplexArray:
        """For a view only: columns whose covariance is that of ls, since there are no snapshots."""
        values, vectors = np.linalg.eigh(self.probing.estimate("ls").covariance)
        return np.asarray(vectors * np.sqrt(len(values) * (values.clip(0) + 1)))

    @cached_property
    def user_channel(self) -> ComplexArray:
        """As the receiver knows it."""
        return self._channel([dwell.training for dwell in self.probes[: self.rules.dwells]])

    @cached_property
    def _referee(self) -> tuple[ComplexArray, ComplexArray]:
        """The interference and the channel by the probing dwells' data, which no estimator saw."""
        slots = [dwell.data for dwell in self.probes]
        interference = self.probing_of([slot.rest for slot in slots]).estimate("auto").covariance
        return interference, self._channel(slots)

    def predicted_sinr(self, loading: Loading) -> float:
        return loading.sinr(self.rules.stage, *self._referee)

    def measured(self, estimator: str) -> tuple[Loading, float] | None:
        """What was loaded for it, and the SINR of the data slot then received."""
        places = np.flatnonzero(self._rows["estimator"] == estimator.encode())
        if not self.rules.as_loaded or not len(places):
            return None
        row, scale = self._rows[places[0]], self.chain_scale.conj()
        digital = row["digital"] / np.where(scale == 0, np.inf, scale)
        loading = Loading(row["weights"], digital, float(row["predicted_sinr"]))
        data = self._dwell(int(places[0]), np.ones(len(scale))).data
        if self.rules.virtual_channel is not None:
            signal = power(np.vdot(loading.combiner(self.rules.stage), self.rules.virtual_channel))
            rest = power(row["digital"].conj() @ data.received).mean()
            return loading, float(signal / rest) if rest > 0 else 0.0
        # Weights under which the user cannot even be found deliver nothing.
        return loading, measured_sinr(row["digital"], data.received, data.symbols) if row[
            "heard"
        ] else 0.0

    @cached_property
    def truth(self) -> Truth | None:
        """Of the interference alone, through the same calibration as the samples."""
        raw: Mapping[str, ComplexArray] | None = self.frame.truth
        if not raw:
            return None
        stage, chain_of = self.rules.stage, list(self.rules.stage.layout.chain_of)
        undone = self.chain_scale
        if self.rules.track is not None:
            calibration = self.rules.track.at(self.frame.time_s)[0]
            undone = undone * calibration.equalizer(raw["block_frequencies"][:1])[:, 0]
        known = np.where(stage.gains == 0, np.inf, stage.gains)
        errors = raw["block_gains"][:, 0] * undone[chain_of] / known
        covariance = np.zeros((len(errors), len(errors)), dtype=complex)
        if "signatures" in raw:
            powers = raw["block_powers"].mean(axis=1)
            covariance += from_spectrum(errors[:, None] * raw["signatures"], powers)
        return Truth(covariance, errors * raw["user_channel"], raw.get("phase_shifts", np.empty(0)))

    @property
    def true_noise(self) -> tuple[RealArray, RealArray]:
        """Of the elements and of the chains, as `AnalogStage` has them."""
        raw, scale = self.frame.truth or {}, power(self.chain_scale)
        chain_of = list(self.rules.stage.layout.chain_of)
        return raw["noise_power"] * scale[chain_of], raw["chain_noise_power"] * scale
