"""This module acquires from a hybrid array, whose frame is a round of dwells at several weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.hybrid.probing import probing_codebook
from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray
from calibration import Calibration
from calibration.hybrid.chains import of_chains, stage_of, toward_reference
from captures.layout import Frame, Record, dwell_row
from testbed.acquisition.frames import MAX_MISSES, Acquisition
from testbed.acquisition.stream import Stream
from testbed.events import NO_FRAME
from testbed.headers import layout_record
from testbed.radios.base import count_clipped

#: A round in which the user is seldom found counts as this many failed searches.
MISSES_PER_ROUND = MAX_MISSES // 3


@dataclass(frozen=True)
class Proposal:
    """A Proposal holds an estimator's analog weights, (elements,), waiting to be set.

    digital_for: from the weights as they were set, the digital stage and the SINR expected.
    """

    estimator: str
    analog: ComplexArray
    digital_for: Callable[[ComplexArray], tuple[ComplexArray, float]]


class HybridAcquisition(Acquisition):
    """This acquisition runs the probing dwells, and then one for each proposal of `propose`."""

    def __init__(
        self,
        stream: Stream,
        layout: Layout,
        calibration: Calibration | None,
        propose: Callable[[Frame], Sequence[Proposal]],
        proposals: int,
    ) -> None:
        super().__init__(stream, calibration and of_chains(calibration))
        config = stream.rig.config
        self._layout, self._propose = layout, propose
        self._probes = config.hybrid.dwells if config.hybrid else 0
        self._rounds = 0
        self.checks.weights = toward_reference(calibration, layout, config.reference.placement)
        if calibration is not None:
            self.checks.checker.noise_power = stage_of(calibration, layout).noise(
                self.checks.weights
            )
        self.frame_samples *= self._probes + proposals

    def groups(self) -> dict[str, Record]:
        return super().groups() | {"hybrid": layout_record(self._layout, self.checks.weights)}

    def _dwell(self, weights: ComplexArray, opens_round: bool = False) -> Frame:
        """Receive one frame at those weights or, if they hide the user, any stretch as long."""
        stream, waveform = self._stream, self.waveform
        count = waveform.stored_samples + waveform.period_samples * self.has_user
        aligner, found = self.checks.checker.latest or self._calibration, None
        for attempt in range(2 if self.has_user else 1):
            grid = self._stride if opens_round and not attempt else None
            as_set, burst = stream.insist_at(weights, count, grid)
            if self.has_user:
                found = self.finder.find(
                    aligner.equalize(burst.samples) if aligner else burst.samples
                )
            if found is not None:
                break
            self._missed = burst.samples
        offset = found.start if found else 0
        samples = burst.samples[:, offset : offset + waveform.stored_samples]
        row: Any = np.zeros(1, dwell_row(self._layout.elements, self._layout.chains))
        row["weights"], row["time_s"] = as_set, stream.time_s + offset / self._rate
        row["heard"], row["frequency_offset_hz"] = (
            bool(found),
            found.frequency * self._rate if found else 0,
        )
        return Frame(
            samples=samples,
            time_s=float(row["time_s"][0]),
            start_sample=-1 if burst.start_sample is None else burst.start_sample + offset,
            clipped=count_clipped(samples),
            overflow=burst.overflow,
            dwells=row,
        )

    def _probe(self) -> list[Frame] | None:
        """Run the probing dwells. Returns None if the user is missing from most of them."""
        # New weights in every round, so that no direction is always served worse than others.
        rng, dwells = np.random.default_rng(self._rounds), list[Frame]()
        self._rounds += 1
        for weights in probing_codebook(self._layout, self._probes, rng):
            dwells.append(self._dwell(weights, opens_round=not dwells))
            if self.has_user and (~_rows(dwells)["heard"]).sum() > self._probes // 2:
                return None
        return dwells

    def _frame(self) -> Frame | None:
        stream, connection = self._stream, self._stream.connections
        dwells = self._probe()
        if dwells is None:
            self._misses += MISSES_PER_ROUND
            stream.note(NO_FRAME)
            return None
        self._misses = 0
        truth = stream.rig.truth(dwells[0].start_sample) if self.has_user else None
        dwells[0] = replace(dwells[0], truth=truth)
        if stream.connections == connection:
            for proposal in self._propose(_joined(dwells)):
                dwells.append(self._dwell(proposal.analog))
                row: Any = dwells[-1].dwells
                row["estimator"] = proposal.estimator.encode()
                row["digital"], row["predicted_sinr"] = proposal.digital_for(row["weights"][0])
        # A new connection may have moved the chains' phases in the middle of the round.
        return _joined(dwells) if stream.connections == connection else None


def _rows(dwells: list[Frame]) -> Any:
    return np.concatenate([dwell.dwells for dwell in dwells])


def _joined(dwells: list[Frame]) -> Frame:
    """Return one frame that holds those dwells end to end."""
    rows = _rows(dwells)
    offsets = rows["frequency_offset_hz"][rows["heard"]]
    return replace(
        dwells[0],
        samples=np.hstack([dwell.samples for dwell in dwells]),
        frequency_offset_hz=float(np.median(offsets)) if len(offsets) else 0.0,
        clipped=sum(dwell.clipped for dwell in dwells),
        overflow=any(dwell.overflow for dwell in dwells),
        dwells=rows,
    )
