"""The configuration of a rig. With no key given it is the paper's, emulated."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from analysis.estimators import check_name, check_paths
from analysis.geometry import SPEED_OF_LIGHT_M_S, UniformLine
from captures.layout import MAX_ELEMENTS, MAX_FRAME_VALUES
from testbed.config.emulator import EmulatorConfig
from testbed.config.fields import ANY_CASE, Bearing, Count, Decibels, Hertz, Metres, Number, Table

VERSION = 1
MAX_SNAPSHOTS = 1024
#: Samples kept on each side of a frame, for the channels' delays and for interpolation.
FRAME_MARGIN = 48


class RadioConfig(Table):
    backend: Annotated[Literal["emulator"], ANY_CASE] = "emulator"
    carrier_hz: Hertz = Field(default=28e9, ge=1e5, le=1e13)
    sample_rate_hz: Hertz = Field(default=3.84e6, ge=1e3, le=1e11)
    gain_db: Decibels = 0.0


class ArrayConfig(Table):
    elements: Count = Field(default=32, ge=2, le=MAX_ELEMENTS)
    spacing_m: Annotated[Metres, Field(gt=0, le=1000)] | None = None


class ReferenceConfig(Table):
    angle_deg: Bearing = 0.0
    samples: Count = Field(default=16384, ge=256, le=2**20)


class LinkConfig(Table):
    pilots: Annotated[Literal["cancel", "muted"], ANY_CASE] = "cancel"
    fft_size: Count = Field(default=64, ge=16, le=4096)
    cyclic_prefix: Count = Field(default=16, ge=2, le=1024)
    blocks: Count = Field(default=4, ge=1, le=1024)
    block_subcarriers: Count = Field(default=12, ge=1, le=1024)
    preamble_symbols: Count = Field(default=6, ge=2, le=256)
    pilot_symbols: Count = Field(default=5, ge=2, le=256)
    data_symbols: Count = Field(default=14, ge=1, le=256)

    @property
    def symbols(self) -> int:
        return self.preamble_symbols + self.pilot_symbols + self.data_symbols

    @property
    def snapshots(self) -> int:
        """How many interference-only snapshots one block gives."""
        return self.block_subcarriers * (self.pilot_symbols - (self.pilots == "cancel"))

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
    frames: Count = Field(default=50, ge=1, le=10**12)
    frames_per_s: Hertz = Field(default=25.0, ge=0.01)


def _name_list(names: object) -> object:
    listed = names.split(",") if isinstance(names, str) else names
    if isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed):
        return tuple(dict.fromkeys(name.strip().lower() for name in listed if name.strip()))
    return names


class AnalysisConfig(Table):
    estimators: Annotated[tuple[str, ...] | None, BeforeValidator(_name_list)] = None
    snapshots: Count = Field(default=4, ge=1)
    paths: Annotated[Count, Field(ge=1)] | None = None
    solver: Annotated[Literal["newton", "cvxpy"], ANY_CASE] = "newton"
    regularize: bool = True
    eta: Annotated[Number, Field(gt=0, lt=1)] | None = None
    user_angle_deg: Bearing | None = None
    user_snr_db: Decibels = 10.0
    windows: Count = Field(default=200, ge=1, le=10**12)

    @field_validator("estimators")
    @classmethod
    def _known(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names == ():
            raise ValueError("no estimator is named; give at least one, such as pbce-gae")
        for name in names or ():
            check_name(name)
        return names


class Config(Table):
    """A whole rig. docs/configuration.md describes every key."""

    version: Count = Field(default=VERSION, ge=1)
    note: str = ""
    radio: RadioConfig = RadioConfig()
    array: ArrayConfig = ArrayConfig()
    reference: ReferenceConfig = ReferenceConfig()
    link: LinkConfig = LinkConfig()
    capture: CaptureConfig = CaptureConfig()
    analysis: AnalysisConfig = AnalysisConfig()
    emulator: EmulatorConfig = EmulatorConfig()

    @property
    def spacing_m(self) -> float:
        return self.array.spacing_m or SPEED_OF_LIGHT_M_S / self.radio.carrier_hz / 2

    @property
    def geometry(self) -> UniformLine:
        return UniformLine.from_metres(self.array.elements, self.spacing_m, self.radio.carrier_hz)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        link, elements = self.link, self.array.elements
        if self.analysis.paths is not None:
            check_paths(self.analysis.paths, elements)
        if self.analysis.snapshots > link.snapshots:
            raise ValueError(
                f"analysis.snapshots is {self.analysis.snapshots}, but a block's pilots give "
                f"{link.snapshots}; lower it, or raise link.pilot_symbols"
            )
        frame = link.symbols * (link.fft_size + link.cyclic_prefix) + 2 * FRAME_MARGIN
        if elements * max(frame, self.reference.samples) > MAX_FRAME_VALUES:
            raise ValueError(
                f"a frame or the reference would pass {MAX_FRAME_VALUES} samples over all "
                "elements; shorten the [link] slots or reference.samples"
            )
        return self
