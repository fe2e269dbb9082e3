"""The bench follows its seeds, and renders any stretch of time alike."""

import numpy as np
import pytest

import testbed
from analysis.numerics import decibels, power
from captures import Capture
from testbed.emulator.bench import Bench
from testbed.emulator.interferers import SIGNALS
from tests.support import small_rig


def test_the_rigs_seed_sets_the_impairments_and_the_captures_the_scene():
    first, second = (Bench(small_rig(), seed).truth(0) for seed in (1, 2))
    other_rig = Bench(small_rig(emulator__seed=2), 1).truth(0)
    assert np.array_equal(first["noise_power"], second["noise_power"])
    assert not np.array_equal(first["phase_shifts"], second["phase_shifts"])
    assert not np.array_equal(first["noise_power"], other_rig["noise_power"])


@pytest.mark.parametrize(("redraw", "expected"), [(0, "aaaaaa"), (1, "abcdef"), (3, "aaabbb")])
def test_the_scene_is_redrawn_as_often_as_configured(tmp_path, redraw, expected):
    testbed.capture(
        small_rig(emulator__scene__redraw_frames=redraw), tmp_path / "a.h5", frames=6, seed=1
    )
    with Capture(tmp_path / "a.h5") as capture:
        scenes = [frame.truth["phase_shifts"][0] for frame in capture]
    assert "".join("abcdef"[list(dict.fromkeys(scenes)).index(s)] for s in scenes) == expected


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
