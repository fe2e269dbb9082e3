"""The samples follow the formulas of TS 38.211, and impossible [nr] settings are refused."""

from fractions import Fraction

import numpy as np
import pytest

import testbed
from testbed.config.schema import Config
from testbed.config.validation import validate
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.nr.waveform import payload
from testbed.waveforms.reference import TRANSMIT_LEVEL
from tests.support import preset

TC = Fraction(1, 480_000 * 4096)


def by_the_standard(grid, slot, mu, rate_hz, lowest, f0):
    """Return a slot's samples by 5.3.1 and 5.4, summed subcarrier by subcarrier in seconds.

    lowest: the first subcarrier's index from the carrier.
    """
    spacing, useful, start, samples = 15000 * 2**mu, Fraction(2048 * 64, 2**mu), 0, []
    first = 14 * (slot % 2**mu)
    for symbol in range(first + 14):
        prefix = Fraction(144 * 64, 2**mu) + 16 * 64 * (symbol in (0, 7 * 2**mu))
        if symbol >= first:
            times = np.arange(int((useful + prefix) * TC * rate_hz)) / rate_hz - float(prefix * TC)
            frequencies = (lowest + np.arange(grid.shape[1])) * spacing
            term = np.exp(-2j * np.pi * float(f0 * (start + prefix * TC) % 1))
            tones = np.exp(2j * np.pi * np.outer(times, frequencies))
            samples.append(term * tones @ grid[symbol - first])
        start += (useful + prefix) * TC
    return np.concatenate(samples)


@pytest.mark.parametrize("phase_term", [True, False])
@pytest.mark.parametrize("mu", range(4))
def test_the_written_frame_is_the_standards(tmp_path, mu, phase_term):
    rate, f0 = 128 * 15000 * 2**mu, 27_923_456_789
    keys = {"carrier_blocks": 7, "first_block": 2, "blocks": 3, "phase_term": phase_term}
    config = preset(
        "nr",
        radio__sample_rate_hz=rate,
        radio__carrier_hz=f0,
        nr=keys | {"subcarrier_spacing_hz": 15000 * 2**mu},
    )
    assert testbed.write_waveform(config, tmp_path / "frame.cf32") == rate // 100
    layout = sent_waveform(config).layout
    grids = [layout.grid(slot, payload(layout, slot)) for slot in range(10 * 2**mu)]
    slots = [by_the_standard(g, n, mu, rate, 24 - 42, f0 * phase_term) for n, g in enumerate(grids)]
    written = np.fromfile(tmp_path / "frame.cf32", "<c8")
    np.testing.assert_allclose(written, np.hstack(slots) * TRANSMIT_LEVEL / 128**0.5, atol=1e-6)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("radio", {"sample_rate_hz": "50 MHz"}, "FFT size of 416.667.*46.08 MHz, 61.44 MHz"),
        ("radio", {"sample_rate_hz": "48 MHz"}, "prefix of 28.12"),
        ("radio", {"sample_rate_hz": "30.72 MHz"}, "too small for nr.carrier_blocks"),
        ("nr", {"first_block": 3, "blocks": 22}, "outside the carrier_blocks"),
        ("nr", {"mcs": 28, "mcs_table": 2}, "mcs is 28"),
        ("nr", {"subcarrier_spacing_hz": 30}, "subcarrier_spacing_hz.*30 kHz"),
        ("nr", {"layers": 2}, "layers is not supported"),
        ("nr", {"transform_precoding": True}, "transform_precoding is not supported"),
        ("nr", {"ptrs": True}, "no PT-RS"),
        ("hybrid", {"chains": 4}, "hybrid array"),
        ("link", {"waveform": "nr", "blocks": 5}, "blocks has no meaning"),
        ("link", {}, "only with link.waveform"),
    ],
)
def test_settings_are_refused_by_name(table, keys, words):
    values = {"radio": {"sample_rate_hz": 46.08e6}, "link": {"waveform": "nr"}, "nr": {"mcs": 4}}
    with pytest.raises(testbed.InputError, match=words):
        validate(Config, values | {table: keys}, "the test")
