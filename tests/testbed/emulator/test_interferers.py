"""Each interferer's signal has its power and its statistics."""

import numpy as np
import pytest

from analysis.numerics import power
from testbed.emulator.interferers import SIGNALS
from testbed.waveforms.lookup import sent_waveform
from tests.support import small_rig


@pytest.mark.parametrize(
    ("signal", "kurtosis"), [("gaussian", 2), ("qam", 1.32), ("bursty", None), ("tone", 1)]
)
def test_each_signal_has_its_power_and_its_statistics(signal, kurtosis):
    config = small_rig(emulator__scene__signal=signal)
    waveform = sent_waveform(config)
    source = SIGNALS[signal](config.emulator.scene, waveform, 5)
    windows = source.samples(0, 80 * 6000).reshape(2, -1, 80)[..., 16:]
    powers = power(np.fft.fft(windows, norm="ortho")[..., waveform.subcarriers])
    expected = source.bin_powers(waveform.subcarriers / 64)
    np.testing.assert_allclose(powers.mean(axis=1), expected, rtol=0.15)
    assert expected.mean() == pytest.approx(1, rel=0.1)
    ratio = np.mean((powers**2).mean(axis=1) / powers.mean(axis=1) ** 2)
    assert ratio == pytest.approx(kurtosis or 2 / 0.3, rel=0.1)
