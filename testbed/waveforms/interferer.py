"""This module makes the interference that we send: noise, a tone, or another cell's signal."""

import math

import numpy as np

from analysis.numerics import ComplexArray
from testbed.config.schema import Config
from testbed.config.tables import InterfererConfig
from testbed.waveforms.base import SentWaveform
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.reference import TRANSMIT_LEVEL

#: The loop is about this long, so that the frames of a capture meet different samples.
USUAL_LOOP_SAMPLES = 2**18
#: A loop of a multiple of this many samples fills a board's buffer without being repeated.
LOOP_STEP = 64
#: The noise's edge in cycles per sample, unless the user's band is wider.
NOISE_EDGE = 0.45
#: It is fixed, so that every run sends the same loop.
SEED = 19


def _loop_samples(user: SentWaveform, stride: int, most_samples: int | None) -> int:
    """Return a prime number of the user's loops in samples, so that frames meet all its parts."""
    unit = math.lcm(user.loop_samples, LOOP_STEP)
    most = max(USUAL_LOOP_SAMPLES // unit, 3)
    if most_samples is not None:
        most = min(most, most_samples // unit)
    for count in range(most, 1, -1):
        is_prime = all(count % factor for factor in range(2, math.isqrt(count) + 1))
        if is_prime and (stride // user.period_samples) % count:
            return count * unit
    return unit


def _noise(user: SentWaveform, length: int, rng: np.random.Generator) -> ComplexArray:
    """Return noise with a flat spectrum and random phases, which covers the user's band."""
    edge = max(NOISE_EDGE, np.abs(user.block_frequencies).max() + 1 / user.fft_size)
    spectrum = np.exp(2j * np.pi * rng.random(length)) * (np.abs(np.fft.fftfreq(length)) <= edge)
    return np.fft.ifft(spectrum, norm="ortho")


def _tone(user: SentWaveform, length: int, frequency: float | None) -> ComplexArray:
    """Return a tone near that frequency, in cycles per sample, at which the loop has no jump."""
    blocks = user.block_frequencies
    cycles = round(length * (blocks[len(blocks) // 2].mean() if frequency is None else frequency))
    if length > user.period_samples and cycles * user.period_samples % length == 0:
        cycles += 1  # Otherwise it would have the same phase in every frame.
    amplitude = math.sqrt(blocks.size / user.fft_size)
    return np.asarray(amplitude * np.exp(2j * np.pi * cycles * np.arange(length) / length))


def _cell(user: SentWaveform, length: int, rng: np.random.Generator) -> ComplexArray:
    """Return the signal of another cell's user, who sends on every block."""
    scene = user.interfering_scene()
    everywhere = np.ones((1, len(user.block_frequencies)), dtype=bool)
    periods = range(length // user.period_samples)
    return np.concatenate([user.neighbours(everywhere, rng, scene, index)[0] for index in periods])


def interferer_loop(config: Config, most_samples: int | None = None) -> ComplexArray:
    """Return what the interferer loops, with 1 as full scale. Without [interferer] it is noise.

    Averaged over the user's band, it has the user's power per subcarrier. Its length is a whole
    number of the user's loops, so that one buffer can hold both.
    most_samples: the longest loop that the transmitter can hold, if it has such a limit.
    """
    settings, user = config.interferer or InterfererConfig(), sent_waveform(config)
    length = _loop_samples(user, user.stride(config.frame_spacing_samples), most_samples)
    rng, offset_hz = np.random.default_rng(SEED), settings.tone_offset_hz
    if settings.signal == "tone":
        frequency = None if offset_hz is None else offset_hz / config.radio.sample_rate_hz
        loop = _tone(user, length, frequency)
    elif settings.signal == "cell":
        loop = _cell(user, length, rng)
    else:
        loop = _noise(user, length, rng)
    return np.asarray(TRANSMIT_LEVEL * loop, dtype=np.complex64)
