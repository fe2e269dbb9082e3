"""Each kind of damage must be named and placed, and a sound scene must pass."""

import numpy as np
import pytest

from analysis.health.faults import grouped
from tests.damage import LENGTH, arrival, check, plain, sound_scene
from tests.recordings import REFERENCE_SPAN, TARGET_SPAN, listing

HALF, TIME = LENGTH // 2 + 1234, np.arange(LENGTH)


def named(damage):
    return {(one.kind, one.channels, one.action) for one, _ in grouped(damage.faults)}


@pytest.mark.parametrize("channels", [(0, 1, 2, 3), (2,)])
def test_exactly_the_gaps_are_left_out(rng, channels):
    samples, lost = plain(rng), TIME % 5000 >= 4900
    samples[np.ix_(channels, lost)] = 0
    damage = check(samples)
    assert named(damage) == {("gap", channels, "stretch left out")}
    np.testing.assert_array_equal(damage.sound(0, LENGTH), ~lost)


def test_only_the_burst_that_clips_is_left_out(rng):
    burst = (TIME >= 20000) & (TIME < 22000)
    samples = plain(rng, level_db=10) + burst * plain(rng, level_db=50)
    damage = check(samples.view(float).clip(-300, 300).view(complex))
    assert named(damage) == {("clipping", (0, 1, 2, 3), "stretch left out")}
    assert np.count_nonzero(damage.sound(0, LENGTH) == burst) < 20


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("silent", lambda x: 0.3 + 0j),
        ("silent", lambda x: 1e-3 * np.exp(1j * TIME**2.0)),
        ("copied", lambda x: x[0]),
        ("frequency offset", lambda x: x[2] * np.exp(2j * np.pi * TIME / LENGTH)),
        ("frequency offset", lambda x: x[2] * np.exp(2j * np.pi * 0.002 * TIME)),
        ("frequency offset", lambda x: x[2] * np.exp(2j * np.pi * 0.0313 * TIME)),
    ],
)
def test_a_faulty_channel_is_left_out(rng, kind, spoil):
    samples = plain(rng)
    samples[2] = spoil(samples)
    assert named(check(samples)) == {(kind, (2,), "channel left out")}


def test_a_channel_that_dies_late_costs_only_the_end(rng):
    samples = plain(rng)
    samples[1, 30000:] = 0
    np.testing.assert_array_equal(check(samples).sound(0, LENGTH), TIME < 30000)


@pytest.mark.parametrize("channels", [[0], [3], [2, 3]])
@pytest.mark.parametrize(("start", "lag"), [(0, 3), (0, 3000), (HALF, -1), (HALF, 364)])
def test_a_late_or_slipped_channel_is_put_back(rng, channels, start, lag):
    clean = plain(rng)
    samples = clean.copy()
    samples[channels, start:] = np.roll(clean[channels], lag, axis=1)[:, start:]
    damage = check(samples)
    assert ("slip" if start else "late", tuple(channels), "corrected") in named(damage)
    sound = damage.sound(0, LENGTH)
    assert sound.mean() > 0.85
    np.testing.assert_array_equal(damage.mend(samples, 0)[:, sound], clean[:, sound])


def test_a_slip_is_found_in_an_oversampled_signal(rng):
    samples = np.fft.ifft(np.fft.fft(plain(rng)) * (np.abs(np.fft.fftfreq(LENGTH)) < 0.125))
    samples[1, HALF:] = np.roll(samples[1], 1)[HALF:]
    assert ("slip", (1,), "corrected") in named(check(samples))


@pytest.mark.parametrize("channels", [(1,), (0, 1, 2, 3)])
@pytest.mark.parametrize("step_db", [-3, 10])
def test_a_step_in_gain_is_measured_and_placed(rng, channels, step_db):
    samples = plain(rng)
    samples[channels, HALF:] *= 10 ** (step_db / 20) * np.exp(0.4j)
    (fault,) = check(samples).faults
    assert (fault.kind, fault.channels, fault.stop) == ("gain step", channels, LENGTH)
    assert fault.size == pytest.approx(step_db, abs=0.6)
    assert HALF - 3000 < fault.start <= HALF


@pytest.mark.parametrize("level_db", [10, 50])
def test_an_offset_is_found_under_a_source(rng, level_db):
    offsets = np.array([1, 0.8j, 0.2 - 0.9j, -0.6])
    samples = plain(rng, level_db=level_db)
    damage = check(samples + offsets[:, None])
    assert named(damage) == {("dc offset", (0, 1, 2, 3), "corrected")}
    np.testing.assert_allclose(damage.dc_offset, offsets + samples.mean(axis=1), atol=1e-3)


@pytest.mark.parametrize("cycles", [0.1, 0.5, 1.5])
def test_a_slow_tone_is_no_offset(rng, cycles):
    tone = arrival(4, -40, 20, np.exp(2j * np.pi * cycles * TIME / LENGTH))
    assert check(plain(rng, level_db=0) + tone).faults == ()


def test_sound_scenes_raise_no_alarm():
    found = {seed: check(sound_scene(np.random.default_rng(seed))).faults for seed in range(70, 90)}
    assert {seed: faults for seed, faults in found.items() if faults} == {}


def test_dwells_may_change_their_level(rng):
    samples = plain(rng) * np.where(TIME < HALF, 1, 10)
    assert check(samples).faults
    assert not check(samples, layout="dwells").faults
    assert not check(samples[:1], layout="dwells").faults


def test_the_measured_recordings_raise_no_alarm(data):
    for row, files in listing(data):
        samples = np.array([np.fromfile(file, "<c8") for file in files])
        for span in (REFERENCE_SPAN, TARGET_SPAN):
            assert check(samples[:, slice(*span)]).faults == (), row
