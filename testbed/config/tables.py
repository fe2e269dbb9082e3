"""These are a configuration's TOML tables, each with the checks that need no other one."""

from contextlib import suppress
from math import prod
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from analysis.array.geometry import PlacedArray
from analysis.array.response_table import ResponseTable
from analysis.numerics import RealArray
from analysis.options import Option, word
from analysis.units import NUMBER
from calibration import Placement
from calibration.tables.reading import load_table
from captures.layout import MAX_ELEMENTS
from testbed.config import waveforms
from testbed.config.estimators import check_known
from testbed.config.fields import (
    ANY_CASE,
    Bearing,
    Count,
    Decibels,
    Elevation,
    FileName,
    Hertz,
    Metres,
    Seconds,
    Table,
)
from testbed.config.options import AnalysisOptions

#: Our own frame needs a few subcarriers to be found on, and leaves the band's edges to the filters.
MIN_SUBCARRIERS, MAX_BAND_SHARE = 8, 0.9
#: A block's SINR is too uncertain if it is measured on fewer data symbols.
MIN_DATA_PER_BLOCK = 16

Position = Annotated[
    tuple[Annotated[Metres, Field(ge=-1e4, le=1e4)], ...], Field(min_length=2, max_length=3)
]


class DeviceConfig(Table):
    """These keys describe one radio. [second_radio] takes its carrier and rate from [radio]."""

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
    """[radio] describes the radio that receives."""

    carrier_hz: Hertz = Field(default=28e9, ge=1e5, le=1e13)
    sample_rate_hz: Hertz = Field(default=3.84e6, ge=1e3, le=1e11)
    gain_db: Decibels = 0.0
    beamformer_uri: str = ""
    channels: tuple[Annotated[Count, Field(ge=0, lt=MAX_ELEMENTS)], ...] | None = None

    @property
    def tuned_hz(self) -> float:
        """Return what the SDR is tuned to: the carrier, unless a converter lies between."""
        return self.tuning_hz or self.carrier_hz


class SourceConfig(Table):
    """These keys say who sends a signal. Unset, the emulator sends it and a real radio does not."""

    source: Annotated[Literal["radio", "second", "external", "none"] | None, ANY_CASE] = None
    port: Count = Field(default=0, ge=0, lt=MAX_ELEMENTS)
    transmit_gain_db: Decibels | None = None


class ArrayConfig(Table):
    """[array] describes the elements as a line, as a panel, by their positions or by responses."""

    elements: Count = Field(default=32, ge=2, le=MAX_ELEMENTS)
    spacing_m: Annotated[Metres, Field(gt=0, le=1000)] | None = None
    columns: Annotated[Count, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    rows: Annotated[Count, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    polarizations: Annotated[Count, Field(ge=1, le=2)] | None = None
    row_spacing_m: Annotated[Metres, Field(gt=0, le=1000)] | None = None
    positions_m: tuple[Position, ...] | None = Field(
        default=None, min_length=2, max_length=MAX_ELEMENTS
    )
    polarization: tuple[Annotated[Count, Field(ge=0, le=1)], ...] | None = None
    responses: FileName | None = None

    @property
    def is_placed(self) -> bool:
        """Tell whether the elements' positions are stated, and not just the default."""
        return any(key is not None for key in (self.spacing_m, self.positions_m, self.columns))

    @property
    def _panel(self) -> PlacedArray | None:
        """Return the panel at half a wavelength, if one is stated that is no uniform line."""
        rows, polarizations = self.rows or 1, self.polarizations or 1
        if self.columns is None or rows == polarizations == 1:
            return None
        return PlacedArray.panel(self.columns, rows, polarizations)

    @property
    def element_polarizations(self) -> tuple[int, ...]:
        """Return 0 or 1 for each element, or nothing if that is not stated."""
        return self.polarization or (self._panel.polarization if self._panel else ())

    def places_m(self, wavelength_m: float) -> RealArray | None:
        """Return the (elements, 2 or 3) positions, or None for a uniform line.

        Unless stated, a panel's columns are half a wavelength apart, and its rows as its columns.
        """
        if self.positions_m is not None:
            return np.array(self.positions_m)
        if self._panel is None:
            return None
        spacing_m = self.spacing_m or wavelength_m / 2
        steps = 2 * np.array(self._panel.positions)
        return np.asarray(steps * [spacing_m, 0, self.row_spacing_m or spacing_m])

    def read_responses(self) -> ResponseTable | None:
        """Read the response table, if one is named.

        Validation never opens the file, so a stored configuration cannot make us read one.
        """
        return None if self.responses is None else load_table(self.responses, self.elements)

    @model_validator(mode="before")
    @classmethod
    def _count_the_elements(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if isinstance(listed := values.get("positions_m"), list | tuple):
            return {"elements": len(listed)} | values
        with suppress(ValueError):  # The key's own check says what is wrong with it.
            sizes = values.get("columns"), values.get("rows") or 1, values.get("polarizations") or 1
            return {"elements": prod(map(NUMBER.parse, sizes))} | values
        return values

    @model_validator(mode="after")
    def _panel_is_whole(self) -> Self:
        if self.columns is None:
            if self.polarizations and self.positions_m is not None:
                raise ValueError(
                    "beside positions_m, give polarization, with 0 or 1 for each element, in "
                    "place of polarizations"
                )
            if self.rows or self.row_spacing_m or self.polarizations:
                raise ValueError("a panel needs columns too; add that key")
            return self
        if self.positions_m is not None:
            raise ValueError("give columns and rows for a panel, or positions_m, not both")
        if self.row_spacing_m and (self.rows or 1) == 1:
            raise ValueError("row_spacing_m has no meaning with one row; set rows, or leave it out")
        if (count := self.columns * (self.rows or 1) * (self.polarizations or 1)) != self.elements:
            times = " times polarizations" if self.polarizations else ""
            raise ValueError(
                f"columns times rows{times} is {count}, and elements is {self.elements}; leave "
                "elements out, or make them agree"
            )
        if self.columns * (self.rows or 1) < 2:
            raise ValueError("a panel needs 2 places or more; raise columns or rows")
        return self

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.positions_m is None:
            if self.polarization is not None:
                raise ValueError(
                    "polarization goes with positions_m; for a panel of columns and rows, set "
                    "polarizations = 2"
                )
            return self
        if self.spacing_m is not None:
            raise ValueError("give spacing_m for a uniform line, or positions_m, not both")
        if len({len(place) for place in self.positions_m}) > 1:
            raise ValueError("give every one of positions_m as [x, y], or every one as [x, y, z]")
        if len(self.positions_m) != self.elements:
            raise ValueError(
                f"positions_m must list {self.elements} different places, as elements says"
            )
        kinds = (0,) * self.elements if self.polarization is None else self.polarization
        if len(kinds) != self.elements:
            raise ValueError(f"polarization must give 0 or 1 for each of {self.elements} elements")
        if len(set(zip(self.positions_m, kinds, strict=True))) < self.elements:
            raise ValueError(
                f"positions_m must list {self.elements} different places; if two elements are one "
                "antenna's two polarizations, give 0 and 1 for them in array.polarization"
            )
        if len(set(self.positions_m)) < 2:
            raise ValueError("positions_m needs 2 places or more")
        return self


class ReferenceConfig(SourceConfig):
    """[reference] says where the calibration signal stands, and how often it is checked."""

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
    """[interferer] describes interference that we make ourselves. It is on when the user is."""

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
    """[link] names the user's waveform, and shapes our own OFDM frame."""

    waveform: Annotated[str, Option(parse=word, choices=waveforms.having("settings"))] = (
        waveforms.DEFAULT
    )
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
        """Return how many interference-only snapshots one block gives."""
        return self.block_subcarriers * (self.pilot_symbols - (self.pilots == "cancel"))

    @model_validator(mode="after")
    def _keys_suit_the_waveform(self) -> Self:
        if waveforms.rules()[self.waveform].table is None:
            return self
        for key, field in LinkConfig.model_fields.items():
            shapes_our_frame = key != "waveform" and key not in SourceConfig.model_fields
            if shapes_our_frame and getattr(self, key) != field.default:
                raise ValueError(
                    f'{key} has no meaning with waveform = "{self.waveform}"; use the '
                    f"[{self.waveform}] table"
                )
        return self

    @model_validator(mode="after")
    def _fits_the_band(self) -> Self:
        subcarriers = self.blocks * self.block_subcarriers
        if not MIN_SUBCARRIERS <= subcarriers <= MAX_BAND_SHARE * self.fft_size:
            raise ValueError(
                f"blocks times block_subcarriers is {subcarriers}; "
                f"make it {MIN_SUBCARRIERS} to {int(MAX_BAND_SHARE * self.fft_size)}, "
                "or raise fft_size"
            )
        if self.cyclic_prefix > self.fft_size:
            raise ValueError("cyclic_prefix is longer than fft_size; shorten it")
        if self.data_symbols * self.block_subcarriers < MIN_DATA_PER_BLOCK:
            raise ValueError("a block has too little data to measure a SINR on; raise data_symbols")
        return self


class CaptureConfig(Table):
    """[capture] says how many frames are taken, and how often."""

    frames: Count = Field(default=100, ge=1, le=10**12)
    frames_per_s: Hertz = Field(default=52.0, ge=0.01)


class AnalysisConfig(Table, AnalysisOptions):
    """[analysis] holds the options of an analysis, checked."""

    @classmethod
    def of(cls, **options: object) -> Self:
        """Return those options, checked, with the defaults for the rest."""
        return cls.model_validate(options)

    @field_validator("estimators")
    @classmethod
    def _known(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names == ():
            raise ValueError("no estimator is named; give at least one, or leave the key out")
        return names and tuple(dict.fromkeys(map(check_known, names)))
