"""The doctor's search for a tone, and its report."""

import json

import pytest

import testbed
from tests.support import cli, quick_rig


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
