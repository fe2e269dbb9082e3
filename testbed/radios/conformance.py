"""These checks hold a back end to the contract of `Radio`. A lab can run them on its own."""

import json
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from analysis.numerics import ComplexArray, power
from testbed.radios.base import Radio, RadioRequest
from testbed.waveforms.reference import reference_sequence

#: A radio may tune this far off, as a share of the frequency: far more than a synthesizer's step.
TUNING_TOLERANCE = 1e-3
#: A timed burst is asked for this far ahead, so that a slow link's command still arrives in time.
AHEAD_S = 0.3
#: The squared correlation with the sequence is above this when it is on the air. It is low, since
#: noise and a delay of a fraction of a sample both take from it.
HEARD_ABOVE = 0.1
#: It is below this when the sequence is off. Noise alone gives about ln(L) / L for L samples.
SILENT_BELOW = 0.05


def _receiving(radio: Radio, request: RadioRequest) -> Iterator[tuple[bool, str]]:
    """Yield each rule of receiving, after whether the radio keeps it."""
    state = radio.state()
    json.dumps(asdict(state), allow_nan=False)
    yield bool(state.identity), "state() names the radio"
    yield len(state.gains_db) == len(request.channels), "state() has a gain for each channel"
    mistuning = abs(state.tuned_hz / request.settings.tuned_hz - 1)
    yield mistuning < TUNING_TOLERANCE, "it is tuned as asked"
    for count in (1000, 5001, 1000):
        samples = radio.receive(count).samples
        yield samples.shape == (len(request.channels), count), "a burst has the size asked for"
        yield samples.dtype == np.complex64, "samples are complex64"
        yield bool(0 < np.abs(samples.view(np.float32)).max() <= 1), "1 is full scale"
    first, second = radio.receive(1000), radio.receive(1000)
    yield not np.array_equal(first.samples, second.samples), "each burst is new"
    if second.start_sample is not None:
        past = second.start_sample + 7
        start = radio.receive(1000, past, 360).start_sample or 0
        yield start >= second.start_sample + 1000, "bursts do not overlap"
        yield (start - past) % 360 == 0, "a late burst starts whole periods later"
        ahead = start + int(AHEAD_S * state.sample_rate_hz)
        yield radio.receive(1000, ahead, 360).start_sample == ahead, "a burst starts on time"


def _transmitting(radio: Radio, port: int, gain_db: float | None) -> Iterator[tuple[bool, str]]:
    """Yield each rule of transmitting, after whether the radio keeps it."""
    sequence = reference_sequence()

    def correlation(expected: ComplexArray) -> float:
        """Receive a burst, and return its first channel's squared correlation with `expected`.

        That is the largest |<x, s>|^2 / (|x|^2 |s|^2) over the cyclic shifts s of `expected`.
        """
        heard = radio.receive(len(expected)).samples[0]
        peak = power(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(expected).conj())).max()
        return float(peak / (power(heard).sum() * power(expected).sum()))

    yield correlation(sequence) < SILENT_BELOW, "nothing is sent before transmit()"
    radio.transmit(sequence, port, gain_db)
    yield (
        correlation(sequence) > HEARD_ABOVE,
        "the first burst after transmit() holds the waveform, upright",
    )
    radio.transmit(sequence[::-1], port, gain_db)
    yield correlation(sequence[::-1]) > HEARD_ABOVE, "a second transmit() replaces the first"
    radio.silence()
    yield (
        correlation(sequence[::-1]) < SILENT_BELOW,
        "the first burst after silence() is free of it",
    )
    radio.silence()


def check_conformance(
    radio: Radio, request: RadioRequest, transmit_gain_db: float | None = None
) -> list[str]:
    """Return the rules that an open radio breaks, in words. The list is empty if it conforms.

    request: what the radio was opened with. If it has ports, this TRANSMITS on the last, and the
        first channel must hear that above the noise, from the same oscillator.
    transmit_gain_db: the gain at which to send. None means the lowest.
    """
    results = list(_receiving(radio, request))
    if request.ports:
        try:
            results += _transmitting(radio, request.ports[-1], transmit_gain_db)
        finally:
            radio.silence()
    return list(dict.fromkeys(rule for holds, rule in results if not holds))
