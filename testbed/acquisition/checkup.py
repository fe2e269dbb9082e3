"""This module finds what is missing or wrong with a rig, and the fix."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from importlib import metadata
from typing import Any

import numpy as np

from analysis.health import values
from analysis.numerics import ComplexArray, decibels, power
from testbed.acquisition.beam_checks import check_beams
from testbed.acquisition.stream import Stream
from testbed.acquisition.tone_search import Tone, find_tones
from testbed.config.doubts import doubts
from testbed.config.schema import Config
from testbed.errors import InputError, RunError
from testbed.feedback import Progress
from testbed.radios.base import LOWEST_DBFS, count_clipped
from testbed.radios.driver import Driver
from testbed.radios.limits import gain_room_db
from testbed.radios.plan import capture_signals, check_before_transmitting
from testbed.radios.registry import driver_versions
from testbed.radios.rig import Rig
from testbed.version import software
from testbed.wording import counted, format_hz

SAMPLES = 16384
#: Channels differ by a few dB in gain, so these gaps below the median point to a fault.
DEAD_BELOW_MEDIAN_DB = 20.0
WEAK_BELOW_MEDIAN_DB = 8.0
#: Above this rms level, the peaks of a noise-like signal come close to full scale.
HIGHEST_DBFS = -10.0
#: A lone clipped sample in a burst stays under this share.
MAX_CLIPPED_SHARE = 1e-4
#: Noise alone gives a squared correlation of 1 / samples, and its peak stays under this multiple.
CHANCE_CORRELATION = 25
#: Over this median squared correlation, the channels plainly share a signal.
SHARED_CORRELATION = 0.1
_ADVICE = {
    "dead": ("problem", "is dead. Check its cable and antenna."),
    "clipping": ("problem", "clips. {lower}"),
    "copied": ("problem", "repeats another channel's samples. Check the list of channels."),
    "weak": ("warning", "is well below the others. Check its cable and antenna."),
    "low": ("warning", "is near the ADC's smallest step. {higher}"),
    "high": ("warning", "is close to clipping. {lower}"),
}


@dataclass(frozen=True)
class Finding:
    """A Finding is one line of a diagnosis. Its status is "ok", "warning" or "problem"."""

    subject: str
    status: str
    text: str


@dataclass(frozen=True)
class ChannelLevel:
    """A ChannelLevel rates one channel. Its status is "ok", or a key of `_ADVICE`."""

    level_dbfs: float
    clipped_share: float
    status: str


@dataclass
class Diagnosis:
    """A Diagnosis holds all that `testbed doctor` found.

    radios: each one's description and settings, as read back. timings_s: of each step.
    tones: those that a search found, strongest first.
    """

    findings: list[Finding] = field(default_factory=list)
    channels: list[ChannelLevel] = field(default_factory=list)
    radios: dict[str, Any] = field(default_factory=dict)
    timings_s: dict[str, float] = field(default_factory=dict)
    tones: list[Tone] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Tell whether no problem was found. Warnings do not count."""
        return all(finding.status != "problem" for finding in self.findings)

    def add(self, subject: str, text: str, status: str = "ok") -> None:
        """Add a finding, unless it is there already."""
        if Finding(subject, status, text) not in self.findings:
            self.findings.append(Finding(subject, status, text))


def _levels(samples: ComplexArray) -> list[ChannelLevel]:
    """Rate the level of each row of (channels, samples)."""
    levels = decibels(np.maximum(samples.var(axis=1), 1e-20))
    clipped = np.array([count_clipped(row) for row in samples]) / samples.shape[1]
    below = np.sort(levels)[len(levels) // 2] - levels
    findings = {
        "clipping": (clipped > MAX_CLIPPED_SHARE) | values.clipped(samples).any(axis=1),
        "dead": (below > DEAD_BELOW_MEDIAN_DB) | values.constant(samples),
        "copied": np.isin(np.arange(len(samples)), list(values.copies(samples))),
        "weak": below > WEAK_BELOW_MEDIAN_DB,
        "low": levels < LOWEST_DBFS,
        "high": levels > HIGHEST_DBFS,
    }
    statuses = np.select(list(findings.values()), list(findings), "ok")
    return [
        ChannelLevel(float(a), float(b), str(c))
        for a, b, c in zip(levels, clipped, statuses, strict=True)
    ]


def _deaf(samples: ComplexArray) -> list[int]:
    """Return the channels that have no part in a signal that the others share."""
    centred = samples - samples.mean(axis=1, keepdims=True)
    norms = np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30)
    spectra, best = np.fft.fft(centred / norms), np.zeros(len(samples))
    for step in (1, 2, -1, -2):  # Each channel is correlated with its neighbours, at every lag.
        if step % len(samples):
            correlation = np.fft.ifft(spectra * np.roll(spectra, step, axis=0).conj())
            best = np.maximum(best, power(correlation).max(axis=1))
    deaf = (best < CHANCE_CORRELATION / samples.shape[1]) & (np.median(best) > SHARED_CORRELATION)
    return [int(n) for n in np.flatnonzero(deaf)]


@contextmanager
def _timed(diagnosis: Diagnosis, step: str) -> Iterator[None]:
    began = time.monotonic()
    try:
        yield
    finally:
        diagnosis.timings_s[step] = round(time.monotonic() - began, 4)


def _listen(stream: Stream, diagnosis: Diagnosis) -> None:
    """Receive on every channel, and add what the settings and the levels show to the diagnosis."""
    rig = stream.rig
    config, setup, diagnosis.radios["radio"] = rig.config, rig.setup, rig.read_back()
    tuning = f"{format_hz(setup.carrier_hz)}, {format_hz(setup.sample_rate_hz)}"
    channels = counted(config.chains, "channel")
    diagnosis.add("radio", f"{setup.radio} answers: {channels} at {tuning}.")
    if config.hybrid is not None:
        with _timed(diagnosis, "loading weights"):
            as_set = stream.load(np.ones(setup.elements, dtype=complex))
        text = f"All {setup.elements} elements are set to full gain."
        if rig.layout and (codebook := rig.layout.codebook):
            text = f"Beam {codebook.index_of(as_set)} is set, the nearest to broadside."
        diagnosis.add("weights", text)
    if config.radio.backend == "uhd":
        diagnosis.add("clocks", f"The {config.radio.clock} reference, the time and the LOs hold.")
    if (second := rig.states.get("second")) is not None:
        diagnosis.radios["second"] = asdict(second)
        sending = f"{format_hz(second.tuned_hz)}, {format_hz(second.sample_rate_hz)}"
        diagnosis.add("second radio", f"{second.identity} answers, and would send at {sending}.")
    for text in rig.coercions():
        diagnosis.add("settings", text, "warning")
    for which in ("first", "second"):  # The first also sets the buffers up.
        with _timed(diagnosis, f"{which} burst of {SAMPLES} samples"):
            samples = stream.insist(SAMPLES).samples
    for kind in sorted({event.kind for event in stream.take_events()}):
        diagnosis.add("stream", f"Receiving met a fault: {kind}. Check the link.", "warning")
    rated: dict[int, ChannelLevel] = {}
    for own in setup.of_chains().polarization_masks:  # A source may reach only one of two.
        levels = _levels(samples[own])
        for channel in _deaf(samples[own]):
            levels[channel] = replace(levels[channel], status="dead")
        rated |= dict(zip(np.flatnonzero(own).tolist(), levels, strict=True))
    diagnosis.channels = [rated[channel] for channel in sorted(rated)]
    down_db, up_db = gain_room_db(config.radio)
    fixes = {
        "lower": "Lower radio.gain_db." if down_db > 0 else "Put an attenuator before it.",
        "higher": "Raise radio.gain_db." if up_db > 0 else "Put a low-noise amplifier before it.",
    }
    for state, (status, advice) in _ADVICE.items():
        affected = [str(n) for n, level in enumerate(diagnosis.channels) if level.status == state]
        if affected:
            text = f"Channel {', '.join(affected)} {advice.format(**fixes)}"
            diagnosis.add("levels", text, status)
    if all(channel.status == "ok" for channel in diagnosis.channels):
        # A lone channel has no other beside which it could look dead.
        alive = "Every channel is alive, and" if config.chains > 1 else "The channel is"
        diagnosis.add("levels", f"{alive} inside the ADC's range.")


def _tests_beams(config: Config, driver: Driver | None) -> bool:
    """Tell whether the array has one chain, a codebook or a driver that was named in this run."""
    hybrid = config.hybrid
    return hybrid is not None and bool(config.chains == 1 or hybrid.codebook or driver)


def _test_beams(rig: Rig, diagnosis: Diagnosis) -> None:
    with _timed(diagnosis, "testing the beams"):
        for subject, text, status in check_beams(Stream(rig)):
            diagnosis.add(subject, text, status)


def _search(
    stream: Stream, diagnosis: Diagnosis, range_hz: tuple[float, float], progress: Progress
) -> None:
    """Search that range for tones, and add them to the diagnosis."""
    with _timed(diagnosis, "searching for the tone"):
        diagnosis.tones, refusal = find_tones(stream, *range_hz, progress)
    if refusal:
        diagnosis.add("tone", refusal, "warning")
    if not diagnosis.tones:
        span = " to ".join(map(format_hz, range_hz))
        text = f"No tone was found from {span}. Check that it is on and near, or widen the range."
        diagnosis.add("tone", text, "problem")
    for rank, tone in enumerate(diagnosis.tones):
        where = f"{format_hz(round(tone.frequency_hz, -3))}, {tone.level_db:.0f} dB over the noise"
        advice = f'Set radio.carrier_hz = "{format_hz(tone.carrier_hz)}".'
        text = f"A weaker one is at {where}." if rank else f"There is a tone at {where}. {advice}"
        diagnosis.add("tone", text)


def check_up(
    config: Config,
    find_tone_hz: tuple[float, float] | None,
    progress: Progress,
    driver: Driver | None = None,
) -> Diagnosis:
    """Check the libraries, reach the radios, listen, test any beams, and search for any tone."""
    diagnosis = Diagnosis()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "h5py"))
    diagnosis.add("software", f"{software()}, Python {platform.python_version()}, {versions}.")
    for text in doubts(config):
        diagnosis.add("settings", text, "warning")
    if config.source_of(config.reference) == "none":
        text = 'reference.source is "none", so `testbed calibrate` needs --from and a capture.'
        diagnosis.add("settings", text, "warning")
    subject = "driver"
    try:
        diagnosis.add(subject, driver_versions(config.radio.backend))
        if "second" in config.devices:
            subject = "second driver"
            diagnosis.add(subject, driver_versions(config.devices["second"].backend))
        subject = "radio"
        check_before_transmitting(config)
        # The radios are opened as `capture` and `calibrate` open them.
        signals, tests_beams = capture_signals(config), _tests_beams(config, driver)
        with _timed(diagnosis, "opening the radio"):
            rig = Rig(config, signals, driver=driver)
        with rig:
            _listen(Stream(rig), diagnosis)
            if tests_beams and config.reference in signals:
                _test_beams(rig, diagnosis)
        if config.reference not in signals:
            with Rig(config, (config.reference,), driver=driver) as rig:
                if tests_beams:
                    _test_beams(rig, diagnosis)
        if find_tone_hz is not None:
            # With no signals, so that no transmitter's LO follows the search.
            with Rig(config, (), driver=driver) as rig:
                _search(Stream(rig), diagnosis, find_tone_hz, progress)
    except (InputError, RunError) as error:
        diagnosis.add(subject, str(error), "problem")
    return diagnosis
