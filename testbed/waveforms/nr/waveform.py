"""This module makes the NR uplink a waveform. One of our frames is one slot."""

import hashlib
from collections.abc import Callable
from dataclasses import fields
from functools import lru_cache
from typing import Any, Self, cast

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, complex_normal
from calibration.tracking import Track
from captures import Frame
from captures.layout import LATER_NR_KEYS, NR, Record
from testbed.config.emulator import SceneConfig
from testbed.config.schema import Config
from testbed.config.tables import AnalysisConfig
from testbed.errors import InputError
from testbed.waveforms.base import Blocks, Dwell, SentWaveform
from testbed.waveforms.nr import diagnosis, reception
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.detection import match
from testbed.waveforms.nr.dmrs_power import dmrs_power_note
from testbed.waveforms.nr.finder import SlotFinder
from testbed.waveforms.nr.fitting import SlotSearch
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT, SlotLayout
from testbed.waveforms.nr.missing_slots import AdvisingFinder
from testbed.waveforms.nr.neighbours import random_data, with_dmrs
from testbed.waveforms.nr.options import AnalysisOptions, SceneOptions
from testbed.waveforms.nr.received_slot import ReceivedSlot
from testbed.waveforms.nr.settings import HIGHEST_MCS, NrConfig
from testbed.waveforms.reference import TRANSMIT_LEVEL


def payload(layout: SlotLayout, slot: int) -> IntArray:
    """Return the bits that we send in that slot: a hash, which no library's version can change."""
    size = layout.coder.size
    stream = hashlib.shake_128(f"sdr-testbed slot {slot}".encode()).digest(-(-size // 8))
    return np.unpackbits(np.frombuffer(stream, np.uint8))[:size]


@lru_cache(maxsize=2)
def _radio_frame(carrier: Carrier, layout: SlotLayout) -> ComplexArray:
    """Return the samples of all the slots of one 10 ms radio frame, as they are sent."""
    slots = range(carrier.slots_per_frame)
    sent = [carrier.modulate(layout.grid(slot, payload(layout, slot)), slot) for slot in slots]
    return np.asarray(TRANSMIT_LEVEL * np.concatenate(sent), dtype=np.complex64)


class Pusch(SentWaveform):
    """A Pusch is the NR uplink's shared channel, with one layer of CP-OFDM."""

    def __init__(self, settings: NrConfig, sample_rate_hz: float, carrier_hz: float) -> None:
        self._settings, self._rate_hz, self._carrier_hz = settings, sample_rate_hz, carrier_hz
        self.fft_size = settings.fft_size(sample_rate_hz)
        self.carrier = Carrier(
            self.fft_size,
            round(settings.subcarrier_spacing_hz),
            settings.carrier_blocks,
            settings.first_block,
            settings.allocated_blocks,
            (settings.phase_term_hz or carrier_hz) if settings.phase_term else 0.0,
        )
        shared = settings.model_dump(include={field.name for field in fields(SlotLayout)})
        shared |= {"blocks": settings.allocated_blocks, "symbols": settings.allocated_symbols}
        dc = next(iter(np.flatnonzero(self.carrier.subcarriers == 0).tolist()), None)
        self.layout = SlotLayout(**shared, dc_subcarrier=dc)

    @classmethod
    def configured(cls, config: Config) -> Self:
        return cls(config.waveform_table, config.radio.sample_rate_hz, config.radio.carrier_hz)

    @classmethod
    def stored(cls, record: Record, sample_rate_hz: float) -> Self:
        keys = NrConfig.model_fields.keys() & record.keys()
        settings = NrConfig.model_validate({key: record[key] for key in keys})
        return cls(settings, record["sample_rate_hz"], record["carrier_hz"])

    def corrected(self, options: AnalysisConfig) -> Self:
        """Return the waveform with any MCS and RNTI of the options, on which no finding rests."""
        own = cast(AnalysisOptions, options)
        given = {"mcs": own.mcs, "mcs_table": own.mcs_table, "rnti": own.rnti}
        settings = self._settings.model_copy(
            update={key: value for key, value in given.items() if value is not None}
        )
        if settings.mcs > (highest := HIGHEST_MCS[settings.mcs_table]):
            raise InputError(
                f"MCS table {settings.mcs_table} ends at {highest}, and the MCS is {settings.mcs}. "
                "Correct --mcs or --mcs-table."
            )
        return type(self)(settings, self._rate_hz, self._carrier_hz)

    def to_record(self) -> dict[str, Any]:
        """Return the settings, with each symbol's place for readers that lack this class.

        A key of format version 4 is left out where it changes nothing, so that version 3 will do.
        """
        settings = self._settings
        implied = {key: NrConfig.model_fields[key].default for key in LATER_NR_KEYS} | {
            "symbols": SYMBOLS_PER_SLOT,
            "dmrs_scrambling_id": settings.cell_id,
            "data_scrambling_id": settings.cell_id,
            "phase_term_hz": self._carrier_hz,
        }
        idle = {key for key, value in implied.items() if getattr(settings, key) in (value, None)}
        return settings.model_dump(exclude=idle) | {
            "name": NR,
            "blocks": self.layout.blocks,
            "sample_rate_hz": self._rate_hz,
            "carrier_hz": self._carrier_hz,
            "fft_size": self.fft_size,
            "subcarriers": self.carrier.subcarriers,
            "symbol_starts": self.carrier.stored_bodies,
        }

    @property
    def block_frequencies(self) -> RealArray:
        return np.reshape(self.carrier.subcarriers / self.fft_size, (-1, SUBCARRIERS_PER_BLOCK))

    @property
    def snapshots_per_block(self) -> int:
        return reception.snapshots_per_block(self.layout)

    @property
    def stored_samples(self) -> int:
        return self.carrier.stored_samples

    @property
    def period_samples(self) -> int:
        return self.carrier.slot_start(self.carrier.slots_per_period)

    @property
    def unused_sample(self) -> int:
        return self.carrier.extension + self.carrier.prefix // 4

    @property
    def spacing_samples(self) -> int:
        return self.period_samples - self.carrier.slot_start(self.carrier.slots_per_period - 1)

    @property
    def loop_samples(self) -> int:
        return self.carrier.slot_start(self.carrier.slots_per_frame)

    @property
    def slack_samples(self) -> int:
        """Allow also for a long prefix in the next slot, and for another mean delay."""
        return super().slack_samples + self.carrier.extension + self.carrier.prefix // 2

    def period(self) -> ComplexArray:
        return _radio_frame(self.carrier, self.layout).copy()

    def neighbours(
        self, schedule: BoolArray, rng: np.random.Generator, scene: SceneConfig, period: int
    ) -> ComplexArray:
        carrier, sent = self.carrier, []
        used = np.repeat(schedule, SUBCARRIERS_PER_BLOCK, axis=1)[:, None]
        users = 1 if scene.channel is None else scene.users
        for index in range(carrier.slots_per_period):
            slot = (period * carrier.slots_per_period + index) % carrier.slots_per_frame
            shape = len(schedule), *self.layout.data_mask.shape
            if scene.signal == "gaussian":
                grids = complex_normal(rng, *shape)
            else:
                grids = random_data(rng, *shape)
                for sender, data in enumerate(grids):
                    cell = sender // users
                    comb = {"same": 0, "other": 1, "mixed": cell % 2}[
                        cast(SceneOptions, scene).dmrs_comb
                    ]
                    grids[sender] = with_dmrs(data, self.layout, cell, comb, slot)
            sent.append(carrier.modulate((grids * used).astype(np.complex64), slot))
        return np.concatenate(sent, axis=1)

    def interfering_scene(self) -> SceneConfig:
        return SceneConfig.model_validate({"signal": "pusch", "dmrs_comb": "same"})

    def finder(self) -> SlotFinder:
        return AdvisingFinder(self.carrier, self.layout, self._carrier_hz)

    def _timing(self, samples: ComplexArray, frequency: float, slot: int) -> float:
        grid = self.carrier.demodulate(samples, frequency)
        return match(grid, self.carrier, self.layout, slot).timing

    def calibrated_grid(self, frame: Frame, track: Track | None) -> ComplexArray:
        """Return (elements, 14, subcarriers), with the time and frequency offsets taken out."""
        samples, timing = frame.samples, frame.timing_offset_samples
        frequency = frame.frequency_offset_hz / self._rate_hz
        if track is not None:
            calibration, change = track.at(frame.time_s)
            samples = calibration.apply(samples, change)
            timing = timing if calibration.aligns_on_first_channel else np.nan
        if not np.isfinite(timing):
            timing = self._timing(samples, frequency, frame.slot)
        return self.carrier.demodulate(samples, frequency, timing).astype(complex)

    def take_apart(
        self, frame: Frame, track: Track | None, options: AnalysisConfig
    ) -> list[Blocks]:
        air_time_s = 1e-3 / self.carrier.slots_per_subframe
        grid = self.calibrated_grid(frame, track)
        return [reception.take_apart(grid, self.layout, frame.slot, air_time_s, options)]

    def interference(self, frame: Frame, track: Track | None) -> ComplexArray:
        return reception.interference(self.calibrated_grid(frame, track), self.layout, frame.slot)

    def dwell(self, samples: ComplexArray, offset_hz: float, heard: bool) -> Dwell:
        raise InputError('NR is not supported on a hybrid array. Use link.waveform = "ofdm".')

    def _search(self, frame: Frame, track: Track | None) -> SlotSearch:
        samples, frequency = frame.samples, frame.frequency_offset_hz / self._rate_hz
        if track is not None:
            calibration, change = track.at(frame.time_s)
            samples = calibration.apply(samples, change)
        layout = self.layout
        return SlotSearch(
            samples, frequency, frame.slot, self.carrier, layout, self._carrier_hz, layout
        )

    def doubts(self, opening: list[Frame]) -> list[str]:
        """Give the `notes` at once if the first slot plainly looks like other settings."""
        if opening and diagnosis.contradicts_its_settings(self._search(opening[0], None)):
            return self.notes(opening, None)
        return []

    def notes(self, opening: list[Frame], track: Track | None) -> list[str]:
        """Name the cause if none of these slots decodes, or else any unusual DM-RS power."""
        slots = [
            ReceivedSlot.of(self.calibrated_grid(frame, track), self.layout, frame.slot)
            for frame in opening
        ]
        if diagnosis.nothing_decodes(slots):
            search = self._search(opening[diagnosis.clearest(slots)], track)
            note = diagnosis.why_nothing_decodes(search)
        else:
            note = dmrs_power_note([one.data_power for one in slots])
        return [note] if note else []

    def sinr_meter(
        self, lined_up: ComplexArray, frequency: float, *forms: ComplexArray
    ) -> Callable[[int, int | None, ComplexArray], float]:
        slot = self.finder().likeliest_slot(lined_up, frequency)
        timing = self._timing(lined_up, frequency, slot)
        first, *grids = (
            self.carrier.demodulate(form, frequency, timing).astype(complex)
            for form in (lined_up, *forms)
        )
        return reception.sinr_meter(first, self.layout, slot, *grids)


WAVEFORM = Pusch
