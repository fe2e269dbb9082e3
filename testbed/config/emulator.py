"""The [emulator] tables say what an emulated radio hears, and what is wrong with its front end."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from analysis.options import Option, declared, word
from analysis.simulation.channels import NAMES, channel_name
from testbed.config import waveforms
from testbed.config.fields import (
    Bearing,
    Count,
    Decibels,
    Degrees,
    Hertz,
    Number,
    Seconds,
    Seed,
    Table,
)
from testbed.config.options import SweepOptions

#: These signals need no waveform, and a neighbouring cell sends neither of the last two.
PLAIN_SIGNALS = ("gaussian", "qam", "tone", "bursty")
_SIGNALS = dict.fromkeys(
    [*PLAIN_SIGNALS, *(r.neighbours_signal for r in waveforms.rules().values())]
)
Signal = Annotated[str, Option(parse=word, choices=tuple(_SIGNALS))]
Channel = Annotated[Count, Field(ge=0)]
Channels = tuple[Channel, ...]
AS_WORD = BeforeValidator(lambda value: str(value).strip().lower())
_SWEEP = declared(SweepOptions)

if TYPE_CHECKING:
    _WaveformsSceneOptions = object
else:
    _WaveformsSceneOptions = waveforms.options("SceneOptions")


class SceneConfig(Table, _WaveformsSceneOptions):
    """[emulator.scene] describes the interferers and their channels."""

    interferers: Count = Field(default=4, ge=0, le=64)
    rays: Count = Field(default=3, ge=1, le=64)
    ray_spread_deg: Degrees = Field(default=30.0, ge=0, le=360)
    bearings_deg: tuple[Bearing, ...] | None = None
    rot_db: Decibels = 10.0
    antennas: Count = Field(default=1, ge=1, le=256)
    signal: Signal = "gaussian"
    duty: Number = Field(default=0.3, gt=0, le=1)
    burst_samples: Count = Field(default=400, ge=1, le=10**9)
    fading: bool = True
    redraw_frames: Count = Field(default=1, ge=0, le=10**9)
    refade: bool = False
    speed_deg_per_s: Number = Field(default=0.0, ge=-1e4, le=1e4)
    appear_s: tuple[Seconds, ...] | None = None
    channel: str | None = None
    delay_spread_s: Annotated[float, _SWEEP["delay_spread_s"]] = SweepOptions.delay_spread_s
    users: Annotated[int, _SWEEP["users"]] = SweepOptions.users
    load: Annotated[float, _SWEEP["load"]] = SweepOptions.load
    doppler_hz: Hertz = Field(default=0.0, ge=0, le=1e5)

    @field_validator("channel", mode="before")
    @classmethod
    def _known_channel(cls, name: object) -> str | None:
        """Check the name but open no file, so a stored configuration cannot make us read one."""
        return None if name is None else channel_name(name)

    @model_validator(mode="after")
    def _signal_suits_the_channel(self) -> Self:
        if self.channel is not None and self.signal in ("tone", "bursty"):
            others = (f'"{name}"' for name in _SIGNALS if name not in ("tone", "bursty"))
            raise ValueError(
                f"a neighbouring cell sends no {self.signal} signal; choose {' or '.join(others)}"
            )
        for waveform, options in waveforms.own_options("SceneOptions").items():
            signal = waveforms.rules()[waveform].neighbours_signal
            changed = [k for k in declared(options) if getattr(self, k) != getattr(options, k)]
            if changed and self.signal != signal:
                raise ValueError(f'{changed[0]} has a meaning only with signal = "{signal}"')
        return self

    @model_validator(mode="after")
    def _one_for_each(self) -> Self:
        for key, values in (("bearings_deg", self.bearings_deg), ("appear_s", self.appear_s)):
            if values is not None and len(values) != self.interferers:
                raise ValueError(
                    f"there are {self.interferers} interferers and {len(values)} {key}; "
                    "give one for each"
                )
        return self


class UserConfig(Table):
    """[emulator.user] describes the wanted user's channel and offsets."""

    snr_db: Decibels = 0.0
    rays: Count = Field(default=3, ge=1, le=64)
    bearing_deg: Bearing | None = None
    frequency_offset_hz: Hertz = 7300.0
    timing_offset_samples: Number = Field(default=311.4, ge=-1e9, le=1e9)


class FrontEndConfig(Table):
    """[emulator.front_end] describes the errors and faults of the receive channels."""

    gain_error_db: Decibels = Field(default=1.0, ge=0, le=20)
    phase_error_deg: Degrees = Field(default=180.0, ge=0, le=180)
    delay_error_samples: Number = Field(default=0.5, ge=0, le=32)
    noise_figure_spread_db: Decibels = Field(default=1.0, ge=0, le=20)
    noise_dbfs: Decibels = -50.0
    dc_offset_dbfs: Decibels = -50.0
    drift_deg_per_min: Number = Field(default=0.5, ge=0, le=1e6)
    adc_bits: Count = Field(default=12, ge=2, le=24)
    iq_image_db: Annotated[Decibels, Field(le=-10)] | None = None
    ripple_db: Decibels = Field(default=0.0, ge=0, le=4)
    phases_on_connect: Annotated[Literal["fixed", "90", "180", "random"], AS_WORD] = "fixed"
    dead_channels: Channels = ()
    weak_channels: Channels = ()
    unstable_channels: Channels = ()
    mirrored_channels: Channels = ()


class ArrayErrorConfig(Table):
    """[emulator.array] describes how the array differs from the stated one."""

    coupling_db: Annotated[Decibels, Field(le=-8)] | None = None
    position_error_wavelengths: Number = Field(default=0.0, ge=0, le=0.25)
    swapped_cables: tuple[tuple[Channel, Channel], ...] = ()


class EmulatedHybridConfig(Table):
    """[emulator.hybrid] describes the errors of a hybrid array's analog stage."""

    settling_s: Seconds = Field(default=2e-5, ge=0, le=10)
    receiver_noise_db: Decibels = -10.0
    gain_exponent: Number = Field(default=1.0, ge=0.25, le=4)
    shifter_error_deg: Degrees = Field(default=0.0, ge=0, le=30)
    shifters_reversed: bool = False


class EmulatedReferenceConfig(Table):
    """[emulator.reference] describes how the calibration reference arrives."""

    snr_db: Decibels = 25.0
    wobble_db: Decibels = Field(default=0.0, ge=0, le=10)
    slant_deg: Degrees = Field(default=45.0, ge=-180, le=180)
    echo_db: Decibels | None = None
    echo_angle_deg: Bearing = 40.0
    echo_delay_samples: Number = Field(default=2.0, ge=0, le=1000)
    interferers_on: bool = False
    tone_hz: Annotated[Hertz, Field(ge=1e5, le=1e13)] | None = None


class EmulatorConfig(Table):
    """[emulator] holds the seed, the phase noise and the TOML tables of the emulated world."""

    seed: Seed = 1
    phase_noise: bool = False
    scene: SceneConfig = SceneConfig()
    user: UserConfig = UserConfig()
    reference: EmulatedReferenceConfig = EmulatedReferenceConfig()
    array: ArrayErrorConfig = ArrayErrorConfig()
    front_end: FrontEndConfig = FrontEndConfig()
    hybrid: EmulatedHybridConfig = EmulatedHybridConfig()

    @model_validator(mode="after")
    def _keys_have_a_meaning(self) -> Self:
        """Refuse a key that the channel would ignore, unless it has its default."""
        channel = self.scene.channel
        idle = ["scene.delay_spread_s", "scene.users", "scene.load", "scene.doppler_hz"]
        fix = 'on flat channels; set scene.channel, such as "rays"'
        if channel is not None:
            idle = ["scene.antennas", "scene.fading", "scene.refade", "scene.appear_s"]
            fix = f"on the channel {channel}; leave it out"
        if channel not in (None, "rays"):
            idle += ["scene.rays", "scene.ray_spread_deg", "user.rays"]
        if channel not in (None, *NAMES):  # A file's gains have been through an array already.
            idle += ["scene.delay_spread_s", "scene.bearings_deg", "scene.speed_deg_per_s"]
            idle += ["user.bearing_deg", *(f"array.{key}" for key in ArrayErrorConfig.model_fields)]
        for name in idle:
            table, key = name.split(".")
            values = getattr(self, table)
            if getattr(values, key) != type(values).model_fields[key].default:
                raise ValueError(f"{name} has no meaning {fix}")
        return self

    def check_channels(self, elements: int, chains: int) -> None:
        """Raise ValueError if a fault is put on an element or a chain that the rig lacks."""
        front = self.front_end
        for count, lists in (
            (elements, (front.dead_channels, front.weak_channels, *self.array.swapped_cables)),
            (chains, (front.unstable_channels, front.mirrored_channels)),
        ):
            highest = max((n for named in lists for n in named), default=0)
            if highest >= count:
                raise ValueError(f"[emulator] names channel {highest}; the last is {count - 1}")
