"""The configuration of a rig. With no key given it is the paper's, emulated."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from analysis.array.geometry import SPEED_OF_LIGHT_M_S, Geometry
from analysis.array.response_table import ResponseTable
from analysis.hybrid.stage import Layout
from calibration import Placement, Setup
from calibration.tables.reading import load_table
from captures.layout import MAX_ELEMENTS
from testbed.config.cross_checks import CHECKS
from testbed.config.emulator import EmulatorConfig
from testbed.config.estimators import check_known
from testbed.config.fields import (
    ANY_CASE,
    FRAME_MARGIN,
    Bearing,
    Count,
    Decibels,
    Elevation,
    Hertz,
    Metres,
    Seconds,
    Table,
)
from testbed.config.hybrid import MAX_LOADED, HybridConfig
from testbed.config.nr import NrConfig
from testbed.config.options import AnalysisOptions

VERSION = 1


class DeviceConfig(Table):
    """One radio. [second_radio] has these keys, and takes the carrier and rate from [radio]."""

    backend: Annotated[str, ANY_CASE] = "emulator"
    model: Annotated[str, ANY_CASE] = ""
    uri: str = ""
    tuning_hz: Annotated[Hertz, Field(ge=1e5, le=1e13)] | None = None
    inverted: bool = False
    clock: Annotated[Literal["internal", "external", "gpsdo"], ANY_CASE] = "internal"
    lo_sharing: bool = False
    subdev: str = ""
    antenna: str = ""
    timeout_s: Seconds = Field(default=5.0, ge=0.05, le=600)
    options: dict[str, str | int | float | bool] = Field(default_factory=dict)


class RadioConfig(DeviceConfig):
    carrier_hz: Hertz = Field(default=28e9, ge=1e5, le=1e13)
    sample_rate_hz: Hertz = Field(default=3.84e6, ge=1e3, le=1e11)
    gain_db: Decibels = 0.0
    beamformer_uri: str = ""
    channels: tuple[Annotated[Count, Field(ge=0, lt=MAX_ELEMENTS)], ...] | None = None

    @property
    def tuned_hz(self) -> float:
        """What the SDR itself is tuned to: the carrier, unless a converter lies between."""
        return self.tuning_hz or self.carrier_hz


class SourceConfig(Table):
    """Who sends a signal. Unset, the emulator sends it, and a real radio sends nothing."""

    source: Annotated[Literal["radio", "second", "external", "none"] | None, ANY_CASE] = None
    port: Count = Field(default=0, ge=0, lt=MAX_ELEMENTS)
    transmit_gain_db: Decibels | None = None


Position = Annotated[
    tuple[Annotated[Metres, Field(ge=-1e4, le=1e4)], ...], Field(min_length=2, max_length=3)
]


class ArrayConfig(Table):
    elements: Count = Field(default=32, ge=2, le=MAX_ELEMENTS)
    spacing_m: Annotated[Metres, Field(gt=0, le=1000)] | None = None
    positions_m: tuple[Position, ...] | None = Field(
        default=None, min_length=2, max_length=MAX_ELEMENTS
    )
    responses: Annotated[str, Field(min_length=1)] | None = None

    @property
    def is_placed(self) -> bool:
        """Whether the elements' places are stated, and not just the default."""
        return self.spacing_m is not None or self.positions_m is not None

    def read_responses(self) -> ResponseTable | None:
        """Validation never opens the file, so a stored configuration cannot make us read one."""
        return None if self.responses is None else load_table(self.responses, self.elements)

    @field_validator("responses", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, PurePath) else value

    @model_validator(mode="before")
    @classmethod
    def _count_the_positions(cls, values: Any) -> Any:
        listed = values.get("positions_m") if isinstance(values, dict) else None
        return {"elements": len(listed)} | values if isinstance(listed, list | tuple) else values

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.positions_m is None:
            return self
        if self.spacing_m is not None:
            raise ValueError("give spacing_m for a uniform line, or positions_m, not both")
        if len({len(place) for place in self.positions_m}) > 1:
            raise ValueError("give every one of positions_m as [x, y], or every one as [x, y, z]")
        if not len(set(self.positions_m)) == len(self.positions_m) == self.elements:
            raise ValueError(
                f"positions_m must list {self.elements} different places, as elements says"
            )
        return self


class ReferenceConfig(SourceConfig):
    port: Count = Field(default=1, ge=0, lt=MAX_ELEMENTS)
    angle_deg: Bearing = 0.0
    elevation_deg: Elevation = 0.0
    range_m: Annotated[Metres, Field(gt=0)] | None = None
    splitter: bool = False
    samples: Count = Field(default=16384, ge=1024, le=2**20)
    check_interval_s: Seconds = Field(default=2.0, ge=0)
    max_age_s: Seconds = Field(default=1800.0, gt=0)

    @property
    def placement(self) -> Placement:
        return Placement(self.angle_deg, self.range_m, self.splitter, self.elevation_deg)

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.splitter and (self.angle_deg or self.range_m or self.elevation_deg):
            raise ValueError(
                "a splitter has no angle_deg, elevation_deg or range_m; give one or the other"
            )
        return self


class InterfererConfig(SourceConfig):
    """Interference that we make ourselves. It is on whenever the user is."""

    port: Count = Field(default=1, ge=0, lt=MAX_ELEMENTS)
    signal: Annotated[Literal["noise", "tone", "cell"], ANY_CASE] = "noise"
    tone_offset_hz: Hertz | None = None
    angle_deg: Bearing | None = None

    @model_validator(mode="after")
    def _offset_is_a_tones(self) -> Self:
        if self.tone_offset_hz is not None and self.signal != "tone":
            raise ValueError('tone_offset_hz has a meaning only with signal = "tone"')
        return self


class LinkConfig(SourceConfig):
    waveform: Annotated[Literal["ofdm", "nr"], ANY_CASE] = "ofdm"
    pilots: Annotated[Literal["cancel", "muted"], ANY_CASE] = "cancel"
    fft_size: Count = Field(default=64, ge=16, le=4096)
    cyclic_prefix: Count = Field(default=16, ge=2, le=1024)
    blocks: Count = Field(default=2, ge=1, le=1024)
    block_subcarriers: Count = Field(default=24, ge=1, le=1024)
    preamble_symbols: Count = Field(default=4, ge=2, le=256)
    pilot_symbols: Count = Field(default=3, ge=2, le=256)
    data_symbols: Count = Field(default=7, ge=1, le=256)

    @property
    def symbols(self) -> int:
        return self.preamble_symbols + self.pilot_symbols + self.data_symbols

    @property
    def snapshots(self) -> int:
        """How many interference-only snapshots one block gives."""
        return self.block_subcarriers * (self.pilot_symbols - (self.pilots == "cancel"))

    @model_validator(mode="after")
    def _keys_suit_the_waveform(self) -> Self:
        for key, field in LinkConfig.model_fields.items():
            shapes_our_frame = key != "waveform" and key not in SourceConfig.model_fields
            if self.waveform == "nr" and shapes_our_frame and getattr(self, key) != field.default:
                raise ValueError(f'{key} has no meaning with waveform = "nr"; use the [nr] table')
        return self

    @model_validator(mode="after")
    def _fits_the_band(self) -> Self:
        subcarriers = self.blocks * self.block_subcarriers
        if not 8 <= subcarriers <= 0.9 * self.fft_size:
            raise ValueError(
                f"blocks times block_subcarriers is {subcarriers}; "
                f"make it 8 to {int(0.9 * self.fft_size)}, or raise fft_size"
            )
        if self.cyclic_prefix > self.fft_size:
            raise ValueError("cyclic_prefix is longer than fft_size; shorten it")
        if self.data_symbols * self.block_subcarriers < 16:
            raise ValueError("a block has too little data to measure a SINR on; raise data_symbols")
        return self


class CaptureConfig(Table):
    frames: Count = Field(default=100, ge=1, le=10**12)
    frames_per_s: Hertz = Field(default=52.0, ge=0.01)


class AnalysisConfig(AnalysisOptions, Table):
    @classmethod
    def of(cls, **options: object) -> Self:
        return cls.model_validate(options)

    @field_validator("estimators")
    @classmethod
    def _known(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names == ():
            raise ValueError("no estimator is named; give at least one, or leave the key out")
        return names and tuple(dict.fromkeys(map(check_known, names)))


class Config(Table):
    """A whole rig. `testbed docs configuration` describes every key."""

    version: Count = Field(default=VERSION, ge=1)
    note: str = ""
    radio: RadioConfig = RadioConfig()
    second_radio: DeviceConfig | None = None
    array: ArrayConfig = ArrayConfig()
    hybrid: HybridConfig | None = None
    reference: ReferenceConfig = ReferenceConfig()
    link: LinkConfig = LinkConfig()
    interferer: InterfererConfig | None = None
    nr: NrConfig = NrConfig()
    capture: CaptureConfig = CaptureConfig()
    analysis: AnalysisConfig = AnalysisConfig()
    emulator: EmulatorConfig = EmulatorConfig()

    @property
    def setup(self) -> Setup:
        radio, array = self.radio, self.array
        spacing_m = array.spacing_m or SPEED_OF_LIGHT_M_S / radio.carrier_hz / 2
        line = Setup(array.elements, spacing_m, radio.carrier_hz, radio.sample_rate_hz)
        line = line if self.layout is None else replace(line, chain_of=self.layout.chain_of)
        return line if array.positions_m is None else line.placed_at(array.positions_m)

    @property
    def layout(self) -> Layout | None:
        """None for a digital array."""
        return None if self.hybrid is None else self.hybrid.layout(self.array.elements)

    @property
    def chains(self) -> int:
        """How many channels are received."""
        return self.array.elements if self.hybrid is None else self.hybrid.chain_count

    @property
    def frame_spacing_samples(self) -> float:
        """A hybrid array's frame has room for every dwell to be tried twice."""
        link, rate = self.link, self.radio.sample_rate_hz
        asked = rate / self.capture.frames_per_s
        if self.hybrid is None:
            return asked
        period = (link.symbols + 1) * (link.fft_size + link.cyclic_prefix) + 2 * FRAME_MARGIN
        dwell = self.hybrid.settle_s * rate + 2 * period
        return max(asked, 2 * (self.hybrid.dwells + MAX_LOADED + 2) * dwell)

    @property
    def geometry(self) -> Geometry:
        return self.setup.array

    @property
    def channels(self) -> tuple[int, ...]:
        """The radio's channel behind each element, or behind each chain of a hybrid array."""
        return self.radio.channels or tuple(range(self.chains))

    def changed(self, keys: Mapping[str, object]) -> "Config":
        """A copy with those dotted keys set, as in `config.changed({"radio.gain_db": 20})`.

        Raises InputError if the result is no valid configuration.
        """
        from testbed.config.overrides import with_keys

        return with_keys(self, keys, "the changed configuration")

    def source_of(self, signal: SourceConfig) -> str:
        return signal.source or ("radio" if self.radio.backend == "emulator" else "external")

    @property
    def signals(self) -> dict[str, SourceConfig]:
        """Everything that may be sent, by the name of its table."""
        tables = {"link": self.link, "reference": self.reference, "interferer": self.interferer}
        return {name: table for name, table in tables.items() if table is not None}

    def sent_by(self, source: str) -> dict[str, SourceConfig]:
        """The signals that "radio" or "second" sends, by the names of their tables."""
        return {name: one for name, one in self.signals.items() if self.source_of(one) == source}

    @property
    def devices(self) -> dict[str, DeviceConfig]:
        """The radios that are used, as "radio" and "second"."""
        second = self.second_radio if self.sent_by("second") else None
        return {"radio": self.radio} | ({} if second is None else {"second": second})

    def share_a_port(self, one: SourceConfig, other: SourceConfig) -> bool:
        """Whether both leave by the same connector of a radio that we control."""
        source = self.source_of(one)
        same = source == self.source_of(other) and one.port == other.port
        return same and source in ("radio", "second")

    @property
    def interferer_angle_deg(self) -> float | None:
        """Where the interferer's antenna stands, or None if that is not known."""
        if self.interferer is None:
            return None
        if self.interferer.angle_deg is not None:
            return self.interferer.angle_deg
        shared = self.share_a_port(self.interferer, self.reference)
        if self.radio.backend == "emulator" or (shared and not self.reference.splitter):
            return self.reference.angle_deg
        return None

    @model_validator(mode="after")
    def _tables_suit_each_other(self) -> Self:
        for check in CHECKS:
            check(self)
        return self
