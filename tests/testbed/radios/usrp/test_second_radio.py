"""A USRP sends as the second radio."""

import pytest

import testbed
from captures import Capture

pytestmark = pytest.mark.uhd


def with_second(bench, model, first="x310-twinrx", **keys):
    address = "serial=SECOND" if model.startswith("b2") else "addr=127.0.0.2,name=SECOND"
    second = {"second_radio": {"backend": "uhd", "model": model, "uri": address}}
    sends = {"link__source": "second", "reference__source": "second", "reference__port": 0}
    config, lab = bench(first, **second | sends | {"reference__check_interval_s": 0} | keys)
    lab.second_model = model
    return config, lab


@pytest.mark.parametrize("model", ["b200", "b200mini", "n321"])
def test_a_second_radio_sends_and_its_trouble_is_counted(bench, tmp_path, model):
    keys = {"radio__sample_rate_hz": 5e6, "link__transmit_gain_db": 40 * model.startswith("b")}
    config, lab = with_second(bench, model, **keys)
    assert testbed.doctor(config).ok
    assert not lab.on_air
    lab.transmit_events += ["underflow"]
    assert testbed.capture(config, tmp_path / "a.h5", frames=3).events == {"underflow": 1}
    with Capture(tmp_path / "a.h5") as capture:
        assert sum(frame.overflow for frame in capture) == 1


def test_a_second_radio_whose_link_drops_is_opened_again(bench, tmp_path):
    config, lab = with_second(bench, "x310-ubx")

    def unplug(task, done, total):
        lab.devices[1].unplugged = lab.devices[1].unplugged or done == 2

    summary = testbed.capture(config, tmp_path / "a.h5", frames=5, progress=unplug)
    assert (summary.frames, summary.events, lab.on_air) == (5, {"link-lost": 1}, False)


def test_radios_that_cannot_make_the_same_rate_are_refused_before_they_send(bench, tmp_path):
    config, lab = with_second(bench, "b200mini", radio__sample_rate_hz=3.84e6)
    assert "second radio runs at 3.84 MHz" in testbed.doctor(config).findings[-1].text
    with pytest.raises(testbed.InputError, match="both can make"):
        testbed.capture(config, tmp_path / "a.h5")
    assert "send" not in lab.calls


def test_a_b200mini_takes_its_one_input_as_the_10_mhz(bench):
    config, _ = with_second(bench, "b200mini")
    assert testbed.doctor(config.changed({"second_radio.clock": "external"})).ok
