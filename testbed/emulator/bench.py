"""This module joins the emulated interferers, user, reference, array and front end."""

from collections.abc import Callable, Iterator

import numpy as np

from analysis.dsp.delay import shift_frequency
from analysis.numerics import ComplexArray, RealArray
from testbed.config.schema import Config
from testbed.emulator.analog import AnalogEmulator
from testbed.emulator.array import EmulatedArray
from testbed.emulator.cell_air import CellAir
from testbed.emulator.flat_air import FlatAir
from testbed.emulator.front_end import GUARD, FrontEnd
from testbed.emulator.phase_noise import Oscillator
from testbed.emulator.streams import Purpose, generator
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.reference import TRANSMIT_LEVEL

#: The most samples made at once. Drift is held over each such stretch.
STRETCH = 8192
#: A longer loop on the reference's antenna may be an interferer that shares it.
LONGEST_REFERENCE = 2**16


def _delayed_period(waveform: ComplexArray, delays: RealArray, shift: float) -> ComplexArray:
    """Return one period of a loop for each delay in samples, as (delays, samples).

    TRANSMIT_LEVEL becomes 1. What a shift of `shift` cycles per sample would take out of the band
    is removed, so that it does not alias.
    """
    frequencies = np.fft.fftfreq(len(waveform))
    spectrum = np.fft.fft(waveform / TRANSMIT_LEVEL) * (np.abs(frequencies + shift) <= 0.5)
    phasors = np.exp(-2j * np.pi * np.outer(delays, frequencies))
    return np.asarray(np.fft.ifft(spectrum * phasors), dtype=np.complex64)


def _looped(period: ComplexArray, start: int, count: int, shift: float) -> ComplexArray:
    """Return `count` samples of a loop from `start` on, moved by `shift` cycles per sample."""
    return shift_frequency(
        period[:, np.arange(start, start + count) % period.shape[1]], shift, start
    )


class Bench:
    """A Bench renders the ADC samples of the whole emulated rig, for any stretch of time.

    The interferers keep quiet while the reference is on, as they would be made to on a bench,
    unless the configuration says otherwise.

    seed: draws the scene and the noise. The hardware's errors follow from `emulator.seed`.
    terminated: True puts loads on the inputs.
    detuning: where the interferers' carrier lies, in cycles per sample; None if out of reach.
    stride: the samples from one captured frame to the next.
    """

    def __init__(self, config: Config, seed: int) -> None:
        self._config, self._waveform = config, sent_waveform(config)
        scene, user = config.emulator.scene, config.emulator.user
        self._air = (FlatAir if scene.channel is None else CellAir)(config, self._waveform, seed)
        self._array = EmulatedArray(config)
        self._noise = generator(seed, Purpose.NOISE)
        self._wobble = generator(config.emulator.seed, Purpose.WOBBLE, seed)
        self._user_offset = user.frequency_offset_hz / config.radio.sample_rate_hz
        self._user_lo, self._receiver_lo = (
            Oscillator(config.radio.carrier_hz, config.radio.sample_rate_hz, seed, purpose)
            if config.emulator.phase_noise
            else None
            for purpose in (Purpose.USER_LO, Purpose.RECEIVER_LO)
        )
        self._frame_zero = round(user.timing_offset_samples) % self._waveform.loop_samples
        self._scene_zero = self._frame_zero + self._waveform.unused_sample
        layout = config.read_layout()
        self.analog = None if layout is None else AnalogEmulator(config, layout)
        if self.analog is not None:  # Its dwells start at each multiple of the stride.
            self._scene_zero = -GUARD
        self.stride = self._waveform.stride(config.frame_spacing_samples)
        self._step_samples = self.stride * self._air.step_frames
        self._user: ComplexArray | None = None
        self._reference: ComplexArray | None = None
        self._interferer: ComplexArray | None = None
        self._toward_interferer = self._array.far_field([config.interferer_angle_deg or 0.0])
        self._calibrating = False
        self._shift = 0.0
        self.front_end = FrontEnd(config)
        self.terminated = False
        self.detuning: float | None = 0.0
        self.tune(config.radio.carrier_hz, config.radio.sample_rate_hz)

    def transmit(
        self,
        user: ComplexArray | None = None,
        reference: ComplexArray | None = None,
        shift: float = 0.0,
        interferer: ComplexArray | None = None,
    ) -> None:
        """Set the waveform, (samples,), that each antenna loops. None silences an antenna.

        shift: the offset of their LO from the receiver's, in cycles per sample.
        """
        self._user, self._reference, self._shift = None, None, shift
        if user is not None and user.any():
            delays = np.array([self._config.emulator.user.timing_offset_samples])
            self._user = _delayed_period(user, delays, shift)
        self._interferer, self._calibrating = None, False
        if interferer is not None and interferer.any():
            self._interferer = _delayed_period(interferer, np.zeros(1), shift)
        if reference is not None and reference.any():
            shared = self._user is not None or self._config.interferer is not None
            self._calibrating = not (shared and len(reference) > LONGEST_REFERENCE)
            arrivals = (
                response[:, None] * _delayed_period(reference, delays, shift)
                for response, delays in self._array.reference_paths()
            )
            self._reference = np.asarray(sum(arrivals), dtype=np.complex64)

    def transmit_from_ports(
        self, sent: Callable[[int], ComplexArray | None], shift: float = 0.0
    ) -> None:
        """Loop `sent(port)` on each antenna: port 0 feeds the user's, and port 1 the reference's.

        An interferer with a port of its own has its own antenna, as strong as the reference's.
        """
        config, loops, own = self._config, {0: sent(0), 1: sent(1)}, None
        interferer = config.interferer
        if (
            interferer
            and interferer.source == "radio"
            and not config.share_a_port(interferer, config.reference)
        ):
            own, loops[interferer.port] = sent(interferer.port), None
        level = 10 ** (config.emulator.reference.snr_db / 20)
        self.transmit(loops[0], loops[1], shift, None if own is None else level * own)

    def tune(self, carrier_hz: float, sample_rate_hz: float) -> None:
        """Say to which frequency at the antennas the receiver listens, for an outside tone."""
        tone_hz = self._config.emulator.reference.tone_hz
        shift = np.inf if tone_hz is None else (tone_hz - carrier_hz) / sample_rate_hz
        self._tone_shift = float(shift) if abs(shift) < 0.5 else None

    def render(self, start: int, count: int) -> ComplexArray:
        """Return the ADC samples from `start` on, as complex64 (channels, count)."""
        stretches, wobble_db = [], self._config.emulator.reference.wobble_db
        level = 10 ** (self._wobble.normal(0, wobble_db) / 20)
        for first in range(start, start + count, STRETCH):
            length = min(STRETCH, start + count - first)
            incident = self._incident(first - GUARD, length + 2 * GUARD, level)
            if self._receiver_lo is not None:
                incident *= self._receiver_lo.phasors(first - GUARD, length + 2 * GUARD)
            if self.analog is not None:
                incident = self.analog.combine(incident, first - GUARD, self._noise)
            stretches.append(self.front_end.digitize(incident, first, self._noise))
        return stretches[0] if len(stretches) == 1 else np.concatenate(stretches, axis=1)

    def truth(self, start: int) -> dict[str, ComplexArray]:
        """Return the true channels, gains and noise of the frame that is stored from `start`.

        The gains and the noise powers are in the units of the raw samples.
        """
        middle = start + self._waveform.stored_samples // 2
        gains = self.front_end.gains(middle)
        frequencies = self._waveform.block_frequencies + self._user_offset
        centres = frequencies.mean(axis=1)
        truth = self._air.truth(self._step(middle), frequencies) | {
            "block_frequencies": centres,
            "block_gains": gains[:, None] * self.front_end.response(centres),
            "noise_power": self.front_end.noise_powers,
        }
        if self.analog is not None:
            chain_of = list(self._config.setup.chain_of)
            truth |= {
                "block_gains": truth["block_gains"][chain_of] * self.analog.gains[:, None],
                "noise_power": np.abs(gains[chain_of]) ** 2 * self.analog.noise_powers,
                "chain_noise_power": truth["noise_power"],
            }
        return {name: value for name, value in truth.items() if value.size}

    def _step(self, sample: int) -> int:
        """Return how many times the scene has changed by that sample."""
        return (sample - self._scene_zero) // self._step_samples if self._step_samples else 0

    def _steady_spans(self, start: int, count: int) -> Iterator[tuple[int, int]]:
        """Yield the start and the length of each part in which the scene holds still."""
        stop = start + count
        while start < stop:
            length = stop - start
            if self._step_samples:
                length = min(length, (self._scene_zero - start - 1) % self._step_samples + 1)
            yield start, length
            start += length

    def _sources(self, step: int, start: int, count: int) -> ComplexArray:
        """Return what the interferers and, last, the user send, as (senders + 1, count)."""
        air = self._air
        sources = np.zeros((air.senders + 1, count), dtype=np.complex64)
        reference = self._config.emulator.reference
        heard = self._calibrating or reference.tone_hz is not None
        muted = heard and not reference.interferers_on
        if air.senders and self.detuning is not None and not muted:
            sent = air.interference(step, start - self._frame_zero, count)
            shift = self.detuning + (self._user_offset if air.synchronous else 0.0)
            sources[:-1] = shift_frequency(sent, shift, start) if shift else sent
        if self._user is not None:
            sources[-1:] = _looped(self._user, start, count, self._shift + self._user_offset)
            if self._user_lo is not None:
                sources[-1] *= self._user_lo.phasors(start, count)
        return sources

    def _incident(self, start: int, count: int, level: float) -> ComplexArray:
        """Return all that arrives at the elements, without noise, as (elements, count).

        level: multiplies the reference's amplitude.
        """
        incident = np.zeros((self._config.array.elements, count), dtype=np.complex64)
        if self.terminated:
            return incident
        for first, length in self._steady_spans(start, count):
            step = self._step(first)
            before, after = self._air.reach(step)
            sources = self._sources(step, first - before, before + length + after)
            incident[:, first - start :][:, :length] = self._air.propagate(step, sources)
        if self._reference is not None:
            incident += level * _looped(self._reference, start, count, self._shift)
        if self._interferer is not None:
            incident += self._toward_interferer * _looped(
                self._interferer, start, count, self._shift
            )
        if self._tone_shift is not None:
            steady = level * sum(response for response, _ in self._array.reference_paths())
            incident += _looped(np.reshape(steady, (-1, 1)), start, count, self._tone_shift)
        return incident
