import numpy as np
import pytest

import testbed
from analysis.array.geometry import UniformLine
from analysis.combiner import sinr
from analysis.estimators import built_in
from analysis.numerics import complex_normal, decibels, power
from calibration import Placement
from calibration.tracking import Track
from captures import Capture
from testbed.config.tables import AnalysisConfig
from testbed.receiver.digital import DigitalReception
from testbed.receiver.receiver import Receiver
from testbed.receiver.truth import calibrated_truth
from testbed.results.tally import SINR_FLOOR_DB
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.ofdm.pilots import cancel_pilots, fit_user_channel, spread
from testbed.waveforms.ofdm.sync import measure_offsets
from tests.support import rig, small_rig

FLOOR = 10 ** (SINR_FLOOR_DB / 10)
WAVEFORM = sent_waveform(rig())


def trials_of(config, place, frames):
    calibration = testbed.calibrate(config, place / "cal.h5")
    summary = testbed.capture(
        config, place / "run.h5", calibration=calibration, frames=frames, seed=2
    )
    assert not summary.events
    waveform, track = sent_waveform(config), Track(calibration, Placement())
    with Capture(place / "run.h5") as capture:
        offsets = [frame.frequency_offset_hz for frame in capture]
        trials = [
            (waveform.take_apart(frame, track, config.analysis)[0], calibrated_truth(frame, track))
            for frame in capture
        ]
    np.testing.assert_allclose(offsets, config.emulator.user.frequency_offset_hz, atol=200)
    return trials, calibration.calibrated_noise_power


@pytest.mark.parametrize("pilots", ["cancel", "muted"])
@pytest.mark.parametrize(("offset_hz", "late"), [(7300, 311.4), (-401e3, 2150.5), (30e3, -0.25)])
def test_a_strong_user_leaves_far_less_than_the_noise(tmp_path, pilots, offset_hz, late):
    config = small_rig(
        link__pilots=pilots,
        emulator__scene__interferers=0,
        emulator__scene__fading=False,
        emulator__user__snr_db=20,
        emulator__user__frequency_offset_hz=offset_hz,
        emulator__user__timing_offset_samples=late,
        emulator__front_end__delay_error_samples=8,
    )
    trials, noise = trials_of(config, tmp_path, 16)
    # In a beam on the user, where a leak would have the whole array's gain.
    beams = [truth.user_channels / noise for _, truth in trials]
    levels = [
        power(
            np.einsum("kn,nsk->sk", beam.conj().repeat(24, 0), one.interference.reshape(8, -1, 48))
        )
        / (power(beam) @ noise).repeat(24)
        for beam, (one, _) in zip(beams, trials, strict=True)
    ]
    levels = np.reshape(levels, (-1, 48)).mean(axis=0)
    # A fractional delay has a step in its response at Nyquist, so undoing it there takes samples
    # from far outside the stored frame. The subcarriers within three of Nyquist keep a little of
    # the user for that reason; only the largest offset moves any that far out.
    at_nyquist = np.abs(WAVEFORM.subcarriers + 64 * offset_hz / 3.84e6) > 32 - 3
    assert at_nyquist.sum() == (2 if offset_hz == -401e3 else 0)
    assert levels[~at_nyquist].mean() == pytest.approx(1, abs=0.1)
    assert levels.mean() < (1.25 if at_nyquist.any() else 1.1)
    assert trials[0][0].snapshots.shape[2] >= 16


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"link__pilots": "muted", "emulator__user__snr_db": 20},
        {"emulator__scene__signal": "qam", "emulator__scene__antennas": 4},
        {"emulator__scene__rot_db": 25, "emulator__front_end__delay_error_samples": 10},
    ],
)
@pytest.mark.slow
def test_the_measured_sinr_agrees_with_truth_for_the_same_combiner(tmp_path, keys):
    trials, noise = trials_of(rig(**keys), tmp_path, 24)
    names, options = ("pbce-gae", "fml", "ls"), AnalysisConfig.of(paths=12, snapshots=16)
    receiver, differences = Receiver(tuple(map(built_in, names)), options), {n: [] for n in names}
    for blocks, truth in trials:
        reception = DigitalReception(blocks, UniformLine(32), noise, lambda: None)
        for name, score in receiver.receive(reception, 0).estimators.items():
            weights, sinrs = score.outcome.combiners.weights, score.outcome.sinrs
            expected = list(map(sinr, weights, truth.user_channels, truth.covariances))
            differences[name].append(decibels(sinrs.clip(FLOOR) / np.maximum(expected, FLOOR)))
    for name, values in differences.items():
        assert abs(np.mean(values)) < 0.5, name


def test_cancelled_pilots_are_independent_and_keep_their_power(rng):
    echoes = 100 * complex_normal(rng, 3000, 1, 48)
    grid = echoes * WAVEFORM.symbols + complex_normal(rng, 3000, 14, 48)
    snapshots = spread(cancel_pilots(grid, WAVEFORM)[:, :, WAVEFORM.blocks[1]])
    np.testing.assert_allclose(snapshots.conj().T @ snapshots / 3000, np.eye(48), atol=0.08)


@pytest.mark.parametrize(("echo", "allowed"), [(0, 0.0045), (3, 0.06)])
def test_the_channel_is_averaged_over_the_band_as_far_as_it_is_flat(rng, echo, allowed):
    late = np.exp(-2j * np.pi * 3 * WAVEFORM.subcarriers / 64)
    channel = complex_normal(rng, 16, 1) + echo * complex_normal(rng, 16, 1) * late
    grid = channel[:, None] * WAVEFORM.symbols + complex_normal(rng, 16, 14, 48)
    assert power(fit_user_channel(grid, WAVEFORM)[0] - channel).mean() < allowed  # Unsmoothed: 1/7.


@pytest.mark.slow
def test_no_user_is_an_error_and_leaves_no_file(tmp_path):
    config = small_rig(array__elements=2, emulator__user__snr_db=-150)
    with pytest.raises(testbed.RunError, match="No frame"):
        testbed.capture(config, tmp_path / "run.h5", seed=1)
    assert not list(tmp_path.iterdir())


def test_a_timing_guess_gives_the_searchs_answer_even_when_it_is_wrong(rng):
    waveform = sent_waveform(rig())
    turns = np.outer(np.exp(0.002j * np.arange(14)), np.exp(-0.03j * waveform.subcarriers))
    grid = 3 * complex_normal(rng, 8, 1, 1) * waveform.symbols * turns
    grid += complex_normal(rng, *grid.shape)
    searched = measure_offsets(grid, waveform)
    assert searched.timing == pytest.approx(0.03 * 64 / 2 / np.pi, abs=0.01)
    for guess in searched.timing + np.array([0, 0.04, -0.3, 1.3, 1.87, 5]):
        guided = measure_offsets(grid, waveform, guess)
        assert guided.timing == pytest.approx(searched.timing, abs=1e-3)
        assert guided.frequency == pytest.approx(searched.frequency, abs=1e-7)
        assert guided.strength == pytest.approx(searched.strength, rel=1e-3)
