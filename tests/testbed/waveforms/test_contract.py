"""What every waveform must do. A new folder in `testbed/waveforms` is tested with no edit here."""

import numpy as np
import pytest

import testbed
from analysis.numerics import complex_normal, decibels, power
from captures import Capture, Frame
from testbed.config import waveforms
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.lookup import sent_waveform, stored_waveform
from tests.support import rig

#: Every waveform so far fits this rate at its own defaults. Add a row for one that does not.
RATES_HZ = {"nr": 46.08e6}
CHANNEL = np.exp(1j * np.arange(4))


@pytest.fixture(params=waveforms.having("waveform"))
def config(request):
    keys = {"link__waveform": request.param, "array__elements": 4}
    keys |= {"radio__sample_rate_hz": RATES_HZ.get(request.param, 3.84e6)}
    signal = waveforms.rules()[request.param].neighbours_signal
    return rig(**keys, emulator__scene__interferers=1, emulator__scene__signal=signal)


def received(waveform, snr_db, rng):
    """Three periods of the user on `CHANNEL`, at that SNR on each subcarrier."""
    sent = np.resize(waveform.period(), 3 * waveform.period_samples)
    share = waveform.block_frequencies.size / waveform.fft_size
    sent = sent * np.sqrt(10 ** (snr_db / 10) * share / power(sent[sent != 0]).mean())
    return np.outer(CHANNEL, sent) + complex_normal(rng, 4, len(sent))


def test_it_has_rules_and_its_sizes_agree(config):
    waveform, rules = sent_waveform(config), waveforms.rules()[config.link.waveform]
    assert len(waveform.period()) == waveform.loop_samples
    assert waveform.loop_samples % waveform.period_samples == 0
    assert 0 < waveform.spacing_samples <= waveform.period_samples
    assert abs(waveform.unused_sample) < waveform.period_samples
    assert waveform.stored_samples <= rules.frame_samples(config)
    assert np.abs(waveform.block_frequencies).max() < 0.5


def test_what_is_sent_is_the_same_every_time_and_does_not_clip(config):
    period = sent_waveform(config).period()
    assert np.array_equal(period, sent_waveform(config).period())
    assert np.abs([period.real, period.imag]).max() <= 1


@pytest.mark.slow
def test_noise_alone_holds_no_frame(config, rng):
    waveform = sent_waveform(config)
    finder = waveform.finder()
    assert finder.find(complex_normal(rng, 4, 3 * waveform.period_samples)) is None
    assert finder.advice().endswith(".")


def test_a_frame_gives_snapshots_free_of_the_user_and_the_true_sinr(config, rng):
    waveform = sent_waveform(config)
    burst = received(waveform, 20, rng)
    found = waveform.finder().find(burst)
    frame = Frame(
        burst[:, found.start : found.start + waveform.stored_samples],
        0.0,
        frequency_offset_hz=found.frequency * config.radio.sample_rate_hz,
        timing_offset_samples=found.timing,
        slot=found.slot,
    )
    (blocks,) = waveform.take_apart(frame, None, AnalysisConfig())
    count = len(waveform.block_frequencies)
    assert blocks.snapshots.shape == (count, 4, waveform.snapshots_per_block)
    assert power(blocks.snapshots).mean() == pytest.approx(1, rel=0.2)
    assert power(waveform.interference(frame, None)).mean() == pytest.approx(1, rel=0.2)
    assert np.abs(blocks.user_channels @ CHANNEL.conj()) == pytest.approx(40, rel=0.15)
    sinrs = [blocks.sinr(block, CHANNEL) for block in range(count)]
    assert decibels(np.mean(sinrs)) == pytest.approx(20 + decibels(4), abs=1)


def test_neighbours_send_only_where_they_are_scheduled(config, rng):
    waveform = sent_waveform(config)
    schedule = np.zeros((2, len(waveform.block_frequencies)), dtype=bool)
    schedule[0] = True
    on, off = waveform.neighbours(schedule, rng, waveform.interfering_scene(), 0)
    assert len(on) == waveform.period_samples
    share = waveform.block_frequencies.size / waveform.fft_size
    assert power(on).mean() == pytest.approx(share, rel=0.2)
    assert not off.any()


def test_a_capture_gives_the_waveform_back_and_can_be_analyzed(config, tmp_path):
    testbed.capture(config, tmp_path / "run.h5", frames=2, seed=1)
    with Capture(tmp_path / "run.h5") as capture:
        stored = stored_waveform(capture.header)
    assert type(stored) is type(sent_waveform(config))
    assert np.array_equal(stored.period(), sent_waveform(config).period())
    assert testbed.inspect(tmp_path / "run.h5").waveform == config.link.waveform
    assert np.isfinite(testbed.analyze(tmp_path / "run.h5", estimators="ls").estimators["ls"].rate)
