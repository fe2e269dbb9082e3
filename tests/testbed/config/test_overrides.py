"""Keys that are changed on the command line, or from Python."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from captures import Capture
from testbed.config.typed_values import as_typed
from tests.support import cli_json, refusal, small_rig
from tests.testbed.campaigns.test_campaign import ROT


def test_set_takes_values_as_people_type_them(folder):
    keys = "array.elements=4", "note=10", "radio.carrier_hz=2.45 GHz", "link.pilots=Muted"
    keys += "emulator.scene.interferers=2", "emulator.scene.bearings_deg=-10, 30 deg"
    cli_json("capture", "--frames", 1, *(f"--set={key}" for key in keys))
    with Capture("run.h5") as stored:
        header = stored.header
    assert (header.elements, header.note, header.carrier_hz) == (4, "10", 2.45e9)
    assert header.configuration["emulator"]["scene"]["bearings_deg"] == [-10, 30]


@pytest.mark.parametrize(
    "command", ["doctor", "calibrate", "capture", "waveform", "emulate ad9361"]
)
def test_set_names_the_nearest_key_on_every_command(folder, command):
    assert "Did you mean radio.gain_db" in refusal(*command.split(), "--set", "radio.gain=3")


def test_a_changed_configuration_is_a_checked_copy():
    config = small_rig()
    assert (config.changed({ROT: "3 dB"}).emulator.scene.rot_db, config.array.elements) == (3, 8)
    assert config.changed({"array.elements": None}).array.elements == 32
    with pytest.raises(testbed.InputError, match=r"array\.elements"):
        config.changed({"array.elements": 1})


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.sampled_from([ROT, "note", "note.x", "radio", "radio.channels", "radio.options.a", "a..b"]),
    st.text("[]{}\"',=. \n-01e#ab", max_size=12),
)
def test_any_text_is_taken_or_refused_in_words(key, text):
    try:
        assert isinstance(testbed.Config().changed({key: as_typed(key, text)}), testbed.Config)
    except testbed.InputError as error:
        message = str(error)
        assert message.startswith("In the changed configuration")
