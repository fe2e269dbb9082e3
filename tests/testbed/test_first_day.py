"""What goes wrong on a first day at the bench: lost samples, a weak reference, a lost tone."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import testbed
from analysis.dsp.delay import delay, shift_frequency
from analysis.numerics import complex_normal
from testbed.acquisition.lost_samples import follows, is_broken
from testbed.acquisition.reference_level import advice
from testbed.radios.emulated import EmulatedRadio
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.reference import reference_sequence
from tests.support import cli, preset, small_rig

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


def quick_rig(**keys):
    return small_rig(array__elements=4, capture__frames_per_s=1000, **keys)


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


@pytest.mark.parametrize("name", ["emulator", "hybrid"])
def test_a_weak_reference_is_told_in_decibels(tmp_path, name):
    def told(snr_db):
        config = preset(name, emulator__reference__snr_db=snr_db, reference__samples=4096)
        return " ".join(testbed.calibrate(config, tmp_path / f"{snr_db}.h5").warnings)

    assert "too weak" not in told(20)
    assert re.search("is 1[123] dB too weak", told(8))


@pytest.mark.parametrize(("snr_db", "words"), [(-25, r"about 4[456] dB"), (-70, "at least 25 dB")])
def test_a_reference_under_the_noise_is_told_too(tmp_path, snr_db, words):
    with pytest.raises(testbed.RunError, match=f"{words} too weak. Raise emulator.reference"):
        testbed.calibrate(quick_rig(emulator__reference__snr_db=snr_db), tmp_path / "cal.h5")


@pytest.mark.parametrize("offset_hz", [-9.3e6, 0.0, 1.4592e6, 10e6])
def test_doctor_finds_a_tone_and_advises_a_carrier_beside_it(offset_hz):
    keys = {"emulator__reference__tone_hz": 28e9 + offset_hz}
    found = testbed.doctor(quick_rig(**keys), find_tone_hz=(27.99e9, 28.01e9))
    (tone,) = found.tones
    assert tone.frequency_hz == pytest.approx(28e9 + offset_hz, abs=500)
    assert 0.05 < (tone.frequency_hz - tone.carrier_hz) / 3.84e6 < 0.3


def test_a_spur_that_moves_with_the_tuning_is_no_tone():
    found = testbed.doctor(quick_rig(emulator__scene__signal="tone"), find_tone_hz=(28e9, 28.01e9))
    assert (found.tones, found.ok) == ([], False)


@pytest.mark.parametrize("text", ["10 GHz", "2 GHz,1 GHz", "10.1,10.5", "1 GHz,900 GHz", "a,b"])
def test_a_bad_range_is_refused(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    result = cli("doctor", "--find-tone", text)
    assert (result.exit_code, "--find-tone" in result.output) == (2, True)


def test_the_report_is_small_and_is_written_when_the_radio_fails(tmp_path):
    testbed.doctor(quick_rig(note="private"), report=tmp_path / "good.json")
    text = (tmp_path / "good.json").read_text()
    good = json.loads(text)
    assert (len(good["channels"]), good["radios"]["radio"]["tuned_hz"]) == (4, 28e9)
    assert "opening the radio" in good["timings_s"]
    assert len(text) < 5000
    assert "private" not in text
    testbed.doctor(quick_rig(radio__backend="none-such"), report=tmp_path / "bad.json")
    assert json.loads((tmp_path / "bad.json").read_text())["findings"][-1]["status"] == "problem"
    with pytest.raises(Exception, match="exists"):
        testbed.doctor(quick_rig(), report=tmp_path / "good.json")


@pytest.mark.parametrize(
    ("gain_db", "words"), [(-30, "from -30 to -18"), (-5, "to 0, its highest, and take 7 dB")]
)
def test_the_advice_stays_inside_the_transmitters_range(gain_db, words):
    assert words in advice(preset("ad9361", reference__transmit_gain_db=gain_db), 12.0)
