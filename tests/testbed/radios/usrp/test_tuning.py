"""A USRP's channels are tuned together, and their LOs are checked."""

import numpy as np
import pytest

import testbed
from tests.testbed.radios.usrp.support import opened

pytestmark = pytest.mark.uhd


def test_twinrx_shares_its_lo_and_takes_outside_sources(bench, tmp_path):
    config, lab = bench(
        "x310-twinrx", radio__tuning_hz=3e9, radio__carrier_hz=28e9, radio__inverted=True
    )
    testbed.write_waveform(config, tmp_path / "frame.cf32")
    frame = np.fromfile(tmp_path / "frame.cf32", "<c8")
    lab.bench.transmit(reference=frame)
    first, second = (testbed.calibrate(config, tmp_path / name) for name in "ab")
    np.testing.assert_allclose(first.gain, second.gain, atol=0.01)
    assert first.setup.carrier_hz == pytest.approx(28e9 - 2.3, abs=0.01)
    lab.bench.transmit(user=frame)
    assert testbed.capture(config, tmp_path / "run.h5", calibration=first, frames=3).checks == 0
    assert "get_tx_stream" not in lab.calls


def test_a_ubx_that_reports_no_lock_only_warns(bench, caplog):
    config, lab = bench("x310-ubx", radio__carrier_hz=900e6)
    lab.unlocked_lo = 1
    assert testbed.doctor(config).ok
    assert "can misreport" in caplog.text
    assert lab.devices[0].arguments["dboard_clock_rate"] == "20e6"


def test_an_n310_takes_its_lo_from_outside(bench):
    config, lab = bench("n310", radio__lo_sharing=True)
    assert testbed.doctor(config).ok
    assert lab.devices[0].arguments["rx_lo_source"] == "external"


def test_a_carrier_out_of_range_points_to_the_converter_setting(bench):
    assert "tuning_hz" in testbed.doctor(bench("x410", radio__carrier_hz=28e9)[0]).findings[-1].text


@pytest.mark.parametrize("sharing", [True, False])
def test_no_twinrx_channel_is_mirrored(bench, sharing):
    config, lab = bench("x310-twinrx", radio__carrier_hz=5.8e9, radio__lo_sharing=sharing)
    with opened(config):
        assert not any(map(lab.devices[0].mirrored, range(4)))


def test_a_twinrx_that_timed_tuning_has_wedged_is_named(bench):
    config, lab = bench("x310-twinrx")
    lab.wedged = True
    with pytest.raises(testbed.RunError, match=r"command queue.*off and on"):
        opened(config)


@pytest.mark.parametrize("name", ["b210", "x310-twinrx", "x410"])
def test_retuning_finds_a_tone_that_is_heard_only_nearby(bench, name):
    config, lab = bench(name, emulator__reference__tone_hz=5.8005e9)

    def strongest_line(samples):
        spectra = abs(np.fft.fft(samples - samples.mean(axis=1, keepdims=True))) ** 2
        shares = np.fft.fftfreq(samples.shape[1])[spectra.argmax(axis=1)]
        return shares * config.radio.sample_rate_hz, (spectra.max(axis=1) / spectra.sum(axis=1))

    with opened(config, sending=False) as radio:
        assert strongest_line(radio.receive(4096).samples)[1].max() < 0.05
        began = lab.now
        assert radio.retune(config.radio.model_copy(update={"carrier_hz": 5.8e9}))
        assert lab.now - began < 0.05
        with pytest.raises(testbed.InputError, match="cannot tune"):
            radio.retune(config.radio.model_copy(update={"carrier_hz": 9e9}))
        assert radio.state().tuned_hz == pytest.approx(5.8e9)
        np.testing.assert_allclose(strongest_line(radio.receive(4096).samples)[0], 5e5, atol=2e3)
    assert len(lab.devices) == 1


def test_an_n310_with_an_outside_lo_does_not_pretend_to_retune(bench):
    config, _ = bench("n310", radio__lo_sharing=True)
    with opened(config) as radio, pytest.raises(testbed.InputError, match="external LO"):
        radio.retune(config.radio.model_copy(update={"carrier_hz": 3e9}))
