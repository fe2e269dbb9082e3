"""What physics demands of the figures from a recording, whatever the scene."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample

import testbed
from analysis.array.geometry import SPEED_OF_LIGHT_M_S, PlacedArray
from analysis.dsp.independence import measure_independence
from analysis.numerics import complex_normal, decibels
from tests.support import preset, rig

NAMES = "ls,auto,fml,loaded,mrc"
few = settings(max_examples=6)
seeds = st.integers(0, 10**6)


def line(elements):
    return np.column_stack([0.5 * np.arange(elements), np.zeros(elements)])


def heard(rng, places, angles_deg, gains=1.0, length=2048):
    """Sources 25 dB over the noise. `gains` are the antennas', so they leave the noise alone."""
    waves = PlacedArray.of(places).steering(angles_deg) @ complex_normal(
        rng, len(angles_deg), length
    )
    return np.reshape(gains, (-1, 1)) * 18 * waves + complex_normal(rng, len(places), length)


def analyzed(places, scene, reference=None, **options):
    config = rig(array__positions_m=places.tolist(), radio__carrier_hz=SPEED_OF_LIGHT_M_S)
    with tempfile.TemporaryDirectory() as name:
        folder, calibration = Path(name), None
        for part, samples in (("reference", reference), ("scene", scene)):
            if samples is not None:
                np.save(folder / f"{part}.npy", samples.astype(np.complex64))
                testbed.import_recording(folder / f"{part}.npy", folder / part, config=config)
        if reference is not None:
            calibration = testbed.calibrate_from(
                folder / "reference", folder / "cal", reference_angle_deg=0
            )
        options = {"estimators": NAMES, "windows": 16, "user_angle_deg": -10} | options
        return testbed.analyze(folder / "scene", calibration=calibration, **options)


def sinrs_db(analysis):
    return np.array([result.sinr_db for result in analysis.estimators.values()])


@few
@given(seeds, st.integers(3, 12), st.floats(3, 25), st.floats(0, 0.7))
@pytest.mark.slow
def test_weak_antennas_never_help_and_nothing_passes_the_arrays_gain(seed, count, loss_db, share):
    places, gains = line(count), np.ones(count)
    gains[np.random.default_rng(seed).permutation(count)[: max(int(share * count), 1)]] = 10 ** (
        -loss_db / 20
    )
    results = []
    for antennas in (1.0, gains):
        rng = np.random.default_rng(seed)
        scene, reference = (heard(rng, places, [angle], antennas) for angle in (35, 0))
        results.append(analyzed(places, scene, reference, snapshots=64))
    # Every estimator's mean is from 16 windows of 256 samples, so it scatters by 0.1 dB.
    assert max(sinrs_db(one).max() for one in results) < 10 + decibels(count) + 0.2
    sound, weak = (sinrs_db(one).max() for one in results)
    assert weak < sound + 0.2


def test_a_weak_element_does_not_lift_a_hybrid_arrays_virtual_user(tmp_path):
    keys = {"array__elements": 8, "hybrid__chains": 2, "link__source": "none"}
    config = preset("hybrid", **keys, emulator__front_end__weak_channels=[3])
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    testbed.capture(config, tmp_path / "a.h5", calibration=calibration, frames=3, seed=1)
    assert (
        10 < testbed.analyze(tmp_path / "a.h5", estimators="auto").estimators["auto"].sinr_db < 19
    )


@few
@given(seeds, st.integers(3, 8), st.booleans(), st.integers(-6, 6))
@pytest.mark.slow
def test_neither_scale_nor_the_order_of_the_elements_matters(seed, count, on_a_line, exponent):
    rng = np.random.default_rng(seed)
    places = line(count) if on_a_line else rng.uniform(-1, 1, (count, 2))
    gains, order = np.exp(rng.normal(0, 0.3, count)), rng.permutation(count)
    scene, reference = heard(rng, places, [35, -50], gains), heard(rng, places, [0], gains)
    first = analyzed(places, scene, reference)
    scale = 10.0**exponent
    second = analyzed(places[order], scale * scene[order], scale * reference[order])
    np.testing.assert_allclose(sinrs_db(second), sinrs_db(first), atol=0.15)


@pytest.mark.parametrize("factor", [3, 8, 40])
def test_an_oversampled_recording_gives_the_figures_of_the_plain_one(rng, factor):
    plain = heard(rng, line(8), [25, -45], length=4096)
    results = [
        analyzed(line(8), samples, estimators="fml", windows=120)
        for samples in (plain, resample(plain, factor * plain.shape[1], axis=1))
    ]
    assert sinrs_db(results[1]) == pytest.approx(sinrs_db(results[0]), abs=0.7)
    assert [one.captures[0].snapshot_spacing for one in results] == [
        1,
        pytest.approx(factor, rel=0.2),
    ]
    assert ["independent" in " ".join(one.warnings) for one in results] == [False, True]


def test_a_recording_too_short_for_independent_snapshots_says_so(rng):
    samples = resample(heard(rng, line(4), [25], length=100), 1600, axis=1)
    assert "not fully independent" in "".join(analyzed(line(4), samples, snapshots=256).warnings)


@given(seeds, st.integers(2, 32), st.integers(40, 3000), st.floats(-0.5, 0.5), st.floats(-20, 40))
def test_white_noise_and_a_tone_need_no_spacing(seed, elements, length, frequency, level_db):
    rng = np.random.default_rng(seed)
    tone = 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * np.arange(length))
    samples = np.outer(complex_normal(rng, elements), tone) + complex_normal(rng, elements, length)
    assert measure_independence([samples]).spacing == 1


def test_a_narrow_source_in_white_noise_is_spaced_too(rng):
    narrow = resample(complex_normal(rng, 400), 8000)
    samples = 10 * np.outer(complex_normal(rng, 6), narrow) + complex_normal(rng, 6, 8000)
    found = measure_independence([samples])
    assert (found.spacing, found.noise_spacing) == (pytest.approx(18, abs=4), 1)
    assert found.correlation > 0.98
