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
    """The number of interferers. With a `channel` they are the neighbouring cells."""
    rays: Count = Field(default=3, ge=1, le=64)
    """The rays from each interferer."""
    ray_spread_deg: Degrees = Field(default=30.0, ge=0, le=360)
    """The width over which an interferer's rays lie."""
    bearings_deg: tuple[Bearing, ...] | None = None
    """The bearing of each interferer or cell. Like every bearing, it may lie all round unless the
    array is a uniform line. Unset, they are evenly spread and turned at random."""
    rot_db: Decibels = 10.0
    """The interference's power over the noise, in the mean over scenes."""
    antennas: Count = Field(default=1, ge=1, le=256)
    """The antennas of each interferer. With several it points a beam at random."""
    signal: Signal = "gaussian"
    """What the interferers send. `"qam"` is another cell's OFDM, with 16-QAM, and beside an NR user
    `"pusch"` takes its place. With a `channel`, `"tone"` and `"bursty"` are refused."""
    duty: Number = Field(default=0.3, gt=0, le=1)
    """The share of the time for which bursty interference is on."""
    burst_samples: Count = Field(default=400, ge=1, le=10**9)
    """The length of a burst of bursty interference."""
    fading: bool = True
    """The rays fade. False gives every ray, the user's too, the same power."""
    redraw_frames: Count = Field(default=1, ge=0, le=10**9)
    """The scene, or a cell's links, is drawn anew after this many captured frames. 0 keeps the
    first. A cell's schedule is new in every frame."""
    refade: bool = False
    """The rays get new gains in each frame, and keep their angles."""
    speed_deg_per_s: Number = Field(default=0.0, ge=-1e4, le=1e4)
    """How fast the bearings of the interferers or cells turn."""
    appear_s: tuple[Seconds, ...] | None = None
    """When each interferer comes on. Unset, all are on from the start."""
    channel: str | None = None
    """[A cell's channel](channels.md): `"rays"`, `"cdl-a"` to `"cdl-e"`, or a file of paths, whose
    name is taken from the current folder. Unset, every channel is flat. A key that has no meaning
    for the chosen channel is refused."""
    delay_spread_s: Annotated[float, _SWEEP["delay_spread_s"]] = SweepOptions.delay_spread_s
    """The delay spread of the channels `"rays"` and CDL."""
    users: Annotated[int, _SWEEP["users"]] = SweepOptions.users
    """The users of each neighbouring cell."""
    load: Annotated[float, _SWEEP["load"]] = SweepOptions.load
    """The share of the band that each neighbouring cell uses."""
    doppler_hz: Hertz = Field(default=0.0, ge=0, le=1e5)
    """A cell's greatest Doppler shift, which is the speed over the wavelength. Between redraws each
    ray turns at its own shift. CDL takes that from the angles at the terminal, and other paths
    leave in a random direction."""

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
    """The user's power over the noise."""
    rays: Count = Field(default=3, ge=1, le=64)
    """The rays from the user."""
    bearing_deg: Bearing | None = None
    """The bearing of the first ray. Unset, it is random."""
    frequency_offset_hz: Hertz = 7300.0
    """The offset of the user's carrier from the receiver's."""
    timing_offset_samples: Number = Field(default=311.4, ge=-1e9, le=1e9)
    """The offset of the user's frames in time."""


class FrontEndConfig(Table):
    """[emulator.front_end] describes the errors and faults of the receive channels."""

    gain_error_db: Decibels = Field(default=1.0, ge=0, le=20)
    """The rms error of the channels' gains."""
    phase_error_deg: Degrees = Field(default=180.0, ge=0, le=180)
    """The channels' phases are uniform within plus or minus this."""
    delay_error_samples: Number = Field(default=0.5, ge=0, le=32)
    """The channels' delays are uniform within plus or minus this."""
    noise_figure_spread_db: Decibels = Field(default=1.0, ge=0, le=20)
    """The rms spread of the channels' noise figures."""
    noise_dbfs: Decibels = -50.0
    """The noise at the ADC."""
    dc_offset_dbfs: Decibels = -50.0
    """The DC offset at the ADC."""
    drift_deg_per_min: Number = Field(default=0.5, ge=0, le=1e6)
    """The drift of the phases, rms over channels, from each connection on."""
    adc_bits: Count = Field(default=12, ge=2, le=24)
    """The ADC's resolution. It clips at full scale."""
    iq_image_db: Annotated[Decibels, Field(le=-10)] | None = None
    """The rms level of the image from IQ imbalance. Unset, there is none."""
    ripple_db: Decibels = Field(default=0.0, ge=0, le=4)
    """The peak ripple of the gain over the band."""
    phases_on_connect: Annotated[Literal["fixed", "90", "180", "random"], AS_WORD] = "fixed"
    """At each connection the phases stay, jump in steps of 90 or 180 degrees, or are random."""
    dead_channels: Channels = ()
    """The channels that are dead. On a hybrid array it names elements."""
    weak_channels: Channels = ()
    """The channels that are weak. On a hybrid array it names elements."""
    unstable_channels: Channels = ()
    """The channels that are unstable. On a hybrid array it names chains."""
    mirrored_channels: Channels = ()
    """The channels whose spectrum is mirrored. On a hybrid array it names chains."""


class ArrayErrorConfig(Table):
    """[emulator.array] describes how the array differs from the stated one."""

    coupling_db: Annotated[Decibels, Field(le=-8)] | None = None
    """The coupling between neighbours, which falls with the square of the distance. Unset, there is
    none."""
    position_error_wavelengths: Number = Field(default=0.0, ge=0, le=0.25)
    """The rms error of the elements' positions, along the line and across it."""
    swapped_cables: tuple[tuple[Channel, Channel], ...] = ()
    """Pairs of elements whose cables are swapped, as in `[[2, 5]]`."""


class EmulatedHybridConfig(Table):
    """[emulator.hybrid] describes the errors of a hybrid array's analog stage."""

    settling_s: Seconds = Field(default=2e-5, ge=0, le=10)
    """How long the weights take to slide to new values."""
    receiver_noise_db: Decibels = -10.0
    """Noise that is added after the sum, against a subarray's noise at full gain."""
    gain_exponent: Number = Field(default=1.0, ge=0.25, le=4)
    """The amplitude is the one set, to this power."""
    shifter_error_deg: Degrees = Field(default=0.0, ge=0, le=30)
    """The phase shifters' rms error, which differs by element and by phase."""
    shifters_reversed: bool = False
    """The phase shifters turn the other way."""


class EmulatedReferenceConfig(Table):
    """[emulator.reference] describes how the calibration reference arrives."""

    snr_db: Decibels = 25.0
    """The reference's power over the noise."""
    wobble_db: Decibels = Field(default=0.0, ge=0, le=10)
    """Its level changes by this much, rms, from one burst to the next."""
    slant_deg: Degrees = Field(default=45.0, ge=-180, le=180)
    """Its polarization, from the array's first toward its second."""
    echo_db: Decibels | None = None
    """The level of an echo of it, as from multipath. Unset, there is none."""
    echo_angle_deg: Bearing = 40.0
    """The echo's angle."""
    echo_delay_samples: Number = Field(default=2.0, ge=0, le=1000)
    """The echo's delay."""
    interferers_on: bool = False
    """The interferers keep sending while the reference is on."""
    tone_hz: Annotated[Hertz, Field(ge=1e5, le=1e13)] | None = None
    """The frequency of an outside tone from the reference's place. It is always on, as an HB100 is.
    Unset, there is none."""


class EmulatorConfig(Table):
    """[emulator] holds the seed, the phase noise and the TOML tables of the emulated world."""

    seed: Seed = 1
    """It fixes the array's and the front end's errors. `testbed capture --seed` picks the scenes
    and the noise, and the capture [stores it](statistics.md#repeating-a-run)."""
    phase_noise: bool = False
    """The user's oscillator and the receiver's have the phase noise of TR 38.803, 6.1.10, at
    offsets from 1 kHz up. That model is for 29.55 GHz, and is scaled to `radio.carrier_hz` by 20 dB
    a decade. All channels share the receiver's oscillator. The stored truth leaves the phase noise
    out."""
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
