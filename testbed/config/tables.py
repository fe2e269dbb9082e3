"""These are a configuration's TOML tables, each with the checks that need no other one."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from analysis.options import Option, word
from calibration import Placement
from captures.layout import MAX_ELEMENTS
from testbed.config import waveforms
from testbed.config.estimators import check_known
from testbed.config.fields import (
    ANY_CASE,
    Bearing,
    Count,
    Decibels,
    Elevation,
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


class DeviceConfig(Table):
    """These keys describe one radio. [second_radio] takes its carrier and rate from [radio]."""

    backend: Annotated[str, ANY_CASE] = "emulator"
    """`"emulator"`, `"iio"`, `"uhd"`, or [your own](radios.md#adding-your-own-radio)."""
    model: Annotated[str, ANY_CASE] = ""
    """The board: see [radios](radios.md)."""
    uri: str = ""
    """The radio's address. `--uri` overrides that of `[radio]`."""
    tuning_hz: Annotated[Hertz, Field(ge=1e5, le=1e13)] | None = None
    """What the SDR is tuned to, behind a frequency converter. Unset, it is the carrier."""
    inverted: bool = False
    """The converter mirrors the spectrum. That is undone on receiving and on sending."""
    clock: Annotated[Literal["internal", "external", "gpsdo"], ANY_CASE] = "internal"
    """A USRP's clock. `"external"` needs 10 MHz, and a PPS for several motherboards."""
    lo_sharing: bool = False
    """The channels of a TwinRX or an N310 share one LO."""
    subdev: str = ""
    """UHD's subdevice specification. Empty, it is the model's."""
    antenna: str = ""
    """UHD's name of the antenna port. Empty, it is the model's."""
    timeout_s: Seconds = Field(default=5.0, ge=0.05, le=600)
    """The longest wait for a buffer, and for a clock to lock."""
    options: dict[str, str | int | float | bool] = Field(default_factory=dict)
    """For UHD, more device arguments and [`replay`](radios-usrp.md#transmitting). For ADI,
    [`held_samples`](radios-adi.md#presets-and-their-limits). For your own back end, anything."""


class RadioConfig(DeviceConfig):
    """[radio] describes the radio that receives."""

    carrier_hz: Hertz = Field(default=28e9, ge=1e5, le=1e13)
    """The frequency at the antennas. It sets the wavelength."""
    sample_rate_hz: Hertz = Field(default=3.84e6, ge=1e3, le=1e11)
    """The sample rate to ask for. The rate as read back is what counts."""
    gain_db: Decibels = 0.0
    """The receive gain, which is always manual."""
    beamformer_uri: str = ""
    """The Phaser's Raspberry Pi, where `uri` is its Pluto. Empty, it is `uri`."""
    channels: tuple[Annotated[Count, Field(ge=0, lt=MAX_ELEMENTS)], ...] | None = None
    """The radio's channel behind each element, or each subarray. Unset, they are 0, 1, 2 and so
    on."""

    @property
    def tuned_hz(self) -> float:
        """Return what the SDR is tuned to: the carrier, unless a converter lies between."""
        return self.tuning_hz or self.carrier_hz


class SourceConfig(Table):
    """These keys say who sends a signal. Unset, the emulator sends it and a real radio does not."""

    source: Annotated[Literal["radio", "second", "external", "none"] | None, ANY_CASE] = None
    """Who sends it. `"radio"` and `"second"` **transmit**, and `"external"` is left to you. Unset,
    it is `"radio"` for the emulator, and else `"external"`."""
    port: Count = Field(default=0, ge=0, lt=MAX_ELEMENTS)
    """The transmit channel."""
    transmit_gain_db: Decibels | None = None
    """The transmit gain, in the driver's own scale. Unset, it is the lowest."""


class ReferenceConfig(SourceConfig):
    """[reference] says where the calibration signal stands, and how often it is checked."""

    port: Count = Field(default=1, ge=0, lt=MAX_ELEMENTS)
    angle_deg: Bearing = 0.0
    """The reference's [azimuth](#array)."""
    elevation_deg: Elevation = 0.0
    """Its angle above the plane of x and y."""
    range_m: Annotated[Metres, Field(gt=0)] | None = None
    """Its distance from the array's centre. Unset, it is in the far field."""
    splitter: bool = False
    """It is wired to every input, and not sent over the air."""
    samples: Count = Field(default=16384, ge=1024, le=2**20)
    """The samples that `testbed calibrate` takes."""
    check_interval_s: Seconds = Field(default=2.0, ge=0)
    """The time between [checks](calibration.md#during-a-capture). 0 turns them off."""
    max_age_s: Seconds = Field(default=1800.0, gt=0)
    """Without checks, a calibration older than this gets a warning."""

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
    """The transmit channel. It may be the reference's, but not the user's."""
    signal: Annotated[Literal["noise", "tone", "cell"], ANY_CASE] = "noise"
    """`"noise"` covers 90% of the sample rate. `"cell"` is the user's waveform with other data and,
    in NR, the next cell identity."""
    tone_offset_hz: Hertz | None = None
    """The tone's offset from the carrier. It is rounded so that the loop has no jump, by about 20
    Hz at most at 3.84 MHz. Unset, it is the centre of the user's middle block."""
    angle_deg: Bearing | None = None
    """Where its antenna stands. Unset, it is the reference's angle, on the reference's port and for
    the emulator."""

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
    """`"ofdm"` is our own frame, which the keys below shape. `"nr"` has [its own table](#nr)."""
    pilots: Annotated[Literal["cancel", "muted"], ANY_CASE] = "cancel"
    """The user's pilots are cancelled to leave the snapshots, or the user is muted during them."""
    fft_size: Count = Field(default=64, ge=16, le=4096)
    """The samples in an OFDM symbol, without its prefix."""
    cyclic_prefix: Count = Field(default=16, ge=2, le=1024)
    """The samples in the cyclic prefix."""
    blocks: Count = Field(default=2, ge=1, le=1024)
    """The blocks of subcarriers. Each gives one estimate a frame."""
    block_subcarriers: Count = Field(default=24, ge=1, le=1024)
    """The subcarriers in each block."""
    preamble_symbols: Count = Field(default=4, ge=2, le=256)
    """The OFDM symbols of the preamble."""
    pilot_symbols: Count = Field(default=3, ge=2, le=256)
    """The OFDM symbols of pilots. A block holds `block_subcarriers` times (`pilot_symbols` - 1)
    snapshots, or one symbol's more if they are muted."""
    data_symbols: Count = Field(default=7, ge=1, le=256)
    """The OFDM symbols of data."""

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
    """The frames to take, without `--frames` or `--duration`."""
    frames_per_s: Hertz = Field(default=52.0, ge=0.01)
    """The user sends frames back to back, and this many a second are taken. At the defaults a frame
    is 311 kB."""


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
