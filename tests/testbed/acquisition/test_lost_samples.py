"""Samples that a radio loses without a flag are noticed from the signal."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from analysis.dsp.delay import delay, shift_frequency
from analysis.numerics import complex_normal
from testbed.acquisition.lost_samples import follows, is_broken
from testbed.radios.emulated import EmulatedRadio
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.reference import reference_sequence
from tests.support import quick_rig, small_rig

#: Of so many samples, so many are kept. The last loses one stretch in a calibration's burst.
LOSSES = [(3, 2), (48, 32), (384, 256), (1536, 1024), (9000, 8990)]


def lose(monkeypatch, every, kept, calls=None):
    """The radio drops samples, and neither flags it nor has a clock. calls: which, if not all."""
    real, made = EmulatedRadio.receive, []

    def receive(radio, count, start_sample=None, period=1):
        made.append(count)
        if calls is not None and len(made) not in calls:
            return replace(real(radio, count), start_sample=None)
        burst = real(radio, -(-count // kept) * every)
        whole = np.arange(burst.samples.shape[1]) % every < kept
        return replace(burst, samples=burst.samples[:, whole][:, :count], start_sample=None)

    monkeypatch.setattr(EmulatedRadio, "receive", receive)
    monkeypatch.setattr(EmulatedRadio, "truth", lambda radio, start: None)


@pytest.mark.parametrize("loss", LOSSES)
def test_calibrate_names_lost_samples(tmp_path, monkeypatch, loss):
    lose(monkeypatch, *loss)
    with pytest.raises(testbed.RunError, match="Samples were lost"):
        testbed.calibrate(quick_rig(emulator__scene__rot_db=0), tmp_path / "cal.h5")
    assert not (tmp_path / "cal.h5").exists()


def test_one_broken_burst_is_taken_again(tmp_path, monkeypatch):
    lose(monkeypatch, 9000, 8000, calls={2})
    made = testbed.calibrate(quick_rig(), tmp_path / "cal.h5")
    assert any("taken again" in text for text in made.warnings)


@pytest.mark.parametrize(("loss", "checks_s"), [((3, 2), 2), ((384, 256), 0), ((768, 512), 2)])
@pytest.mark.slow
def test_capture_names_lost_samples(tmp_path, monkeypatch, loss, checks_s):
    lose(monkeypatch, *loss)
    config = quick_rig(emulator__user__snr_db=5, reference__check_interval_s=checks_s)
    with pytest.raises(testbed.RunError, match="samples are being lost") as failure:
        testbed.capture(config, tmp_path / "run.h5", frames=3, seed=1)
    assert "transmitter is on" not in str(failure.value)


def test_a_capture_counts_the_bursts_that_lost_samples(tmp_path, monkeypatch):
    lose(monkeypatch, 768, 512, calls={3, 5})
    summary = testbed.capture(
        quick_rig(emulator__user__snr_db=5), tmp_path / "run.h5", frames=4, seed=1
    )
    assert summary.events["samples-lost"] == 2
    assert any("lost inside 2 bursts" in text for text in summary.warnings)


@pytest.mark.slow
def test_a_silent_user_is_not_taken_for_lost_samples(tmp_path):
    with pytest.raises(testbed.RunError, match="transmitter is on"):
        testbed.capture(quick_rig(emulator__user__snr_db=-60), tmp_path / "run.h5", seed=1)


@pytest.mark.parametrize("seed", range(12))
def test_whole_bursts_pass_through_echoes_offsets_and_noise(seed):
    rng = np.random.default_rng(seed)
    loop = reference_sequence() if seed % 2 else sent_waveform(small_rig()).period()
    paths = delay(np.tile(np.resize(loop, 9000), (3, 1)), rng.uniform(0, 12, 3))[:, 500:8500]
    heard = shift_frequency(complex_normal(rng, 4, 3) @ paths, rng.uniform(-0.009, 0.009))
    burst = heard + 10 ** rng.uniform(-3, -0.5) * complex_normal(rng, *heard.shape)
    assert follows(burst, loop) is True
    assert follows(np.delete(burst, np.arange(4000, 4040), axis=1), loop) is False
    assert not is_broken(burst, loop, quiet=lambda: 1e-3 * complex_normal(rng, 4, 1000))


def test_an_outside_tone_shows_lost_samples_and_noise_shows_nothing():
    rng, loop = np.random.default_rng(1), reference_sequence()
    wander = np.cumsum(0.004 * rng.standard_normal(16384))
    tone = np.exp(1j * (0.61 * np.arange(16384) + wander)) + 0.2 * complex_normal(rng, 2, 16384)
    assert not is_broken(tone, loop)
    assert is_broken(np.delete(tone, np.arange(5000, 5777), axis=1), loop)
    assert not is_broken(complex_normal(rng, 2, 1) * complex_normal(rng, 16384), loop)
