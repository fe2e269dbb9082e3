"""What every back end must do, as checks that a lab can run on its own."""

import json
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from analysis.numerics import ComplexArray, power
from testbed.radios.base import Radio, RadioRequest
from testbed.waveforms.reference import reference_sequence


def _receiving(radio: Radio, request: RadioRequest) -> Iterator[tuple[bool, str]]:
    state = radio.state()
    json.dumps(asdict(state), allow_nan=False)
    yield bool(state.identity), "state() names the radio"
    yield len(state.gains_db) == len(request.channels), "state() has a gain for each channel"
    yield abs(state.tuned_hz / request.settings.tuned_hz - 1) < 1e-3, "it is tuned as asked"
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
        ahead = start + int(0.3 * state.sample_rate_hz)
        yield radio.receive(1000, ahead, 360).start_sample == ahead, "a burst starts on time"


def _transmitting(radio: Radio, port: int, gain_db: float | None) -> Iterator[tuple[bool, str]]:
    sequence = reference_sequence()

    def match(expected: ComplexArray) -> float:
        """The share of the first channel's power that is the sequence."""
        heard = radio.receive(len(expected)).samples[0]
        peak = power(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(expected).conj())).max()
        return float(peak / (power(heard).sum() * power(expected).sum()))

    yield match(sequence) < 0.05, "nothing is sent before transmit()"
    radio.transmit(sequence, port, gain_db)
    yield match(sequence) > 0.1, "the first burst after transmit() holds the waveform, upright"
    radio.transmit(sequence[::-1], port, gain_db)
    yield match(sequence[::-1]) > 0.1, "a second transmit() replaces the first"
    radio.silence()
    yield match(sequence[::-1]) < 0.05, "the first burst after silence() is free of it"
    radio.silence()


def check_conformance(
    radio: Radio, request: RadioRequest, transmit_gain_db: float | None = None
) -> list[str]:
    """The rules that an open radio breaks; none if it conforms.

    If the request has ports, this TRANSMITS on the last, and the first channel must hear it
    above the noise, from the same oscillator.
    """
    results = list(_receiving(radio, request))
    if request.ports:
        try:
            results += _transmitting(radio, request.ports[-1], transmit_gain_db)
        finally:
            radio.silence()
    return list(dict.fromkeys(rule for holds, rule in results if not holds))
