import numpy as np
import pytest

import testbed
from analysis.numerics import decibels, power
from testbed.emulator.bench import Bench
from testbed.emulator.interferers import SIGNALS
from testbed.waveforms.lookup import sent_waveform
from tests.support import rig, small_rig


def test_calibration_finds_the_front_ends_errors(tmp_path):
    config = rig(emulator__front_end__delay_error_samples=10, reference__angle_deg=-20)
    found, actual = testbed.calibrate(config, tmp_path / "cal.h5"), Bench(config, 99).front_end
    np.testing.assert_allclose(found.gain, actual.gains(0) / actual.gains(0)[0], rtol=3e-3)
    np.testing.assert_allclose(found.delay_samples, actual.delays - actual.delays[0], atol=3e-3)
    np.testing.assert_allclose(found.noise_power, actual.noise_powers, rtol=0.04)
    np.testing.assert_allclose(found.dc_offset, actual.dc_offsets, atol=1e-4)


def test_the_rigs_seed_sets_the_impairments_and_the_captures_the_scene():
    first, second = (Bench(small_rig(), seed).truth(0) for seed in (1, 2))
    other_rig = Bench(small_rig(emulator__seed=2), 1).truth(0)
    assert np.array_equal(first["noise_power"], second["noise_power"])
    assert not np.array_equal(first["phase_shifts"], second["phase_shifts"])
    assert not np.array_equal(first["noise_power"], other_rig["noise_power"])


@pytest.mark.parametrize(("redraw", "expected"), [(0, "aaaaaa"), (1, "abcdef"), (3, "aaabbb")])
def test_the_scene_is_redrawn_as_often_as_configured(tmp_path, redraw, expected):
    from captures import Capture

    testbed.capture(
        small_rig(emulator__scene__redraw_frames=redraw), tmp_path / "a.h5", frames=6, seed=1
    )
    with Capture(tmp_path / "a.h5") as capture:
        scenes = [frame.truth["phase_shifts"][0] for frame in capture]
    assert "".join("abcdef"[list(dict.fromkeys(scenes)).index(s)] for s in scenes) == expected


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


@pytest.mark.parametrize("signal", SIGNALS)
def test_consecutive_reads_join_up(signal):
    nr = {"link__waveform": "nr", "nr": {"subcarrier_spacing_hz": 30e3, "carrier_blocks": 6}}
    config = small_rig(
        **nr if signal == "pusch" else {},
        emulator__scene__signal=signal,
        emulator__scene__rot_db=60,
        emulator__front_end__noise_dbfs=-85,
        emulator__front_end__adc_bits=24,
    )
    bench = Bench(config, 1)
    whole, joined = (
        bench.render(0, 3000),
        np.hstack([bench.render(0, 1111), bench.render(1111, 1889)]),
    )
    in_band = np.abs(np.fft.fftfreq(3000)) < 0.4
    error = power(np.fft.fft(whole - joined)[:, in_band]).mean() / power(np.fft.fft(whole)).mean()
    assert decibels(error) < -40


def test_the_adc_quantizes_and_clips():
    config = small_rig(emulator__front_end__adc_bits=4, emulator__front_end__noise_dbfs=-10)
    codes = Bench(config, 1).render(0, 4000).view(np.float32) * 8
    assert set(codes.ravel()) == set(range(-8, 8))


def test_phases_drift_at_the_configured_rate():
    front_end = Bench(
        rig(array__elements=200, emulator__front_end__drift_deg_per_min=10), 1
    ).front_end
    drift = np.angle(front_end.gains(60 * 3.84e6) / front_end.gains(0), deg=True)
    assert drift.std() == pytest.approx(10, rel=0.15)
