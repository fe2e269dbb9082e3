"""This module acquires from a hybrid array, whose frame is a round of dwells at several weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.hybrid.probing import adaptive_batches, opening_probes
from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray
from calibration import Calibration
from calibration.hybrid.chains import of_chains, stage_of, toward_reference
from captures.layout import MAX_FRAME_VALUES, SWEPT, Frame, Record, dwell_label, dwell_row
from testbed.acquisition.frames import MAX_MISSES, Acquisition
from testbed.acquisition.stream import Stream
from testbed.errors import InputError
from testbed.events import NO_FRAME
from testbed.headers import layout_record
from testbed.radios.base import count_clipped

#: A round in which the user is seldom found counts as this many failed searches.
MISSES_PER_ROUND = MAX_MISSES // 3
#: One chain cannot null anything to find the user, so one dwell in this many is enough.
ANALOG_DWELLS_PER_FIND = 8


@dataclass(frozen=True)
class Proposal:
    """A Proposal holds an estimator's analog weights, (elements,), waiting to be set.

    digital_for: from the weights as they were set, the digital stage and the SINR expected.
    """

    estimator: str
    analog: ComplexArray
    digital_for: Callable[[ComplexArray], tuple[ComplexArray, float]]


class Loop:
    """A Loop chooses a hybrid array's weights from the round so far. This one is open.

    adapts: it chooses the last probing dwells. sweeps: how many dwells its beam sweep has.
    proposals: how many settings it then proposes. The acquisition waits for each answer.
    """

    adapts, sweeps, proposals = False, 0, 0

    def later_probes(self, so_far: Frame, count: int, rng: np.random.Generator) -> ComplexArray:
        """Return the (count, elements) weights of the next probing dwells."""
        raise NotImplementedError

    def swept_beams(self, probes: Frame) -> ComplexArray:
        """Return the (sweeps, elements) weights of the beam sweep."""
        raise NotImplementedError

    def propose(self, probes: Frame, arrived_at: float) -> Sequence[Proposal]:
        """Return the weights to try after those dwells. `arrived_at` is by `time.monotonic`."""
        return []


class HybridAcquisition(Acquisition):
    """This acquisition runs the probing dwells, and then those that its `Loop` asks for."""

    def __init__(
        self, stream: Stream, layout: Layout, calibration: Calibration | None, loop: Loop
    ) -> None:
        super().__init__(stream, calibration and of_chains(calibration))
        config = stream.rig.config
        assert config.hybrid is not None
        self._layout, self._loop, self._probes = layout, loop, config.hybrid.dwells
        self._is_analog, self._rounds = stream.rig.setup.is_analog, 0
        self._was_found = False  # In this round.
        adapts = loop.adapts and self._is_analog and config.hybrid.adaptive
        self._batches = adaptive_batches(self._probes) if adapts else []
        self.checks.weights = toward_reference(calibration, layout, config.reference.placement)
        if calibration is not None:
            self.checks.checker.noise_power = stage_of(calibration, layout).noise(
                self.checks.weights
            )
        room = (
            MAX_FRAME_VALUES // (layout.chains * self.frame_samples) - self._probes - loop.proposals
        )
        if room < 0:
            raise InputError(
                f"A frame with a dwell for each of {loop.proposals} estimators would pass "
                f"{MAX_FRAME_VALUES} samples. Name fewer estimators, or lower hybrid.dwells."
            )
        # Without room for its dwells, the sweep's beam is chosen on the fitted scene.
        self._sweeps = loop.sweeps if loop.sweeps <= room else 0
        self.frame_samples *= self._probes + self._sweeps + loop.proposals

    def groups(self) -> dict[str, Record]:
        return super().groups() | {"hybrid": layout_record(self._layout, self.checks.weights)}

    def _dwell(
        self, weights: ComplexArray, purpose: bytes = b"", opens_round: bool = False
    ) -> Frame:
        """Receive one frame at those weights or, if they hide the user, any stretch as long.

        purpose: the row's `estimator`.
        """
        may_miss = purpose == SWEPT or (self._is_analog and not purpose)
        stream, waveform = self._stream, self.waveform
        count = waveform.stored_samples + waveform.period_samples * self.has_user
        aligner, found = self.checks.checker.latest or self._calibration, None
        for attempt in range(2 if self.has_user and not may_miss else 1):
            grid = self._stride if opens_round and not attempt else None
            as_set, burst = stream.insist_at(weights, count, grid)
            if self.has_user:
                found = self.finder.find(
                    aligner.equalize(burst.samples) if aligner else burst.samples,
                    same_frequency=may_miss and self._was_found,
                )
            if found is not None:
                self._was_found = True
                break
            self._missed = burst.samples
        offset = found.start if found else 0
        samples = burst.samples[:, offset : offset + waveform.stored_samples]
        row: Any = np.zeros(1, dwell_row(self._layout.elements, self._layout.chains))
        row["weights"], row["time_s"] = as_set, stream.time_s + offset / self._rate
        row["estimator"] = purpose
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
        """Run the probing dwells. Returns None if the user is missing from too many of them."""
        # New weights in every round, so that no direction is always served worse than others.
        rng, dwells = np.random.default_rng(self._rounds), list[Frame]()
        self._rounds, self._was_found = self._rounds + 1, False
        opening = self._probes - sum(self._batches)
        allowed = (
            opening - math.ceil(opening / ANALOG_DWELLS_PER_FIND)
            if self._is_analog
            else opening // 2
        )
        for weights in opening_probes(self._layout, opening, rng):
            dwells.append(self._dwell(weights, opens_round=not dwells))
            if self.has_user and (~_rows(dwells)["heard"]).sum() > allowed:
                return None
        for count in self._batches:
            dwells += map(self._dwell, self._loop.later_probes(_joined(dwells), count, rng))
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
            beams = self._loop.swept_beams(_joined(dwells)) if self._sweeps else ()
            swept = [self._dwell(beam, SWEPT) for beam in beams]
            for proposal in self._loop.propose(_joined(dwells + swept), stream.arrived_at):
                dwells.append(self._dwell(proposal.analog, dwell_label(proposal.estimator)))
                row: Any = dwells[-1].dwells
                row["digital"], row["predicted_sinr"] = proposal.digital_for(row["weights"][0])
            dwells += swept  # Last, so that the others stand where earlier releases had them.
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
