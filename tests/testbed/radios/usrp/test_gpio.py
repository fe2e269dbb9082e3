"""A beam's index reaches the named pins in time for its burst, and the pins are put back."""

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.acquisition.stream import Stream
from testbed.radios.rig import Rig
from tests.support import preset
from tests.testbed.radios.beams import BEAMS, codebook_in

pytestmark = pytest.mark.uhd
PINS = [7, 1, 2, 0, 4, 5]


@pytest.fixture
def wired(bench, tmp_path):
    def make(model, bank="FP0", pins=PINS, **keys):
        hybrid = {"chains": 1, "dwells": 4, "settle_s": 1e-3, "codebook": codebook_in(tmp_path)}
        return bench(
            model,
            array={"columns": 4, "rows": 4},
            hybrid=hybrid | {"gpio_bank": bank, "gpio_pins": pins},
            radio__uri="serial=F000" if model.startswith("b") else "addr=127.0.0.1",
            **keys,
        )

    return make


@pytest.mark.parametrize(
    ("model", "bank"),
    [("b200", "FP0"), ("x310-ubx", "fp0"), ("n310", "FP0"), ("x410", "GPIO0"), ("x410", "GPIO1")],
)
def test_the_index_is_on_the_named_pins_a_settling_time_before_the_burst(wired, model, bank):
    config, lab = wired(model, bank)
    with Rig(config, ()) as rig:
        usrp = lab.devices[0]
        for index in (1, 38, 63):
            as_set, burst = Stream(rig).insist_at(BEAMS[index], 1000)
            np.testing.assert_allclose(as_set, BEAMS[index])
            at_s, seen = usrp.gpio.switches[-1]
            assert seen == index
            assert 1e-3 < usrp.zero + burst.start_sample / usrp.rate - at_s < 1.1e-3
    assert usrp.gpio.state() == usrp.gpio.found
    assert usrp.gpio.touched == sum(1 << pin for pin in PINS) << 12 * (bank == "GPIO1")


def test_a_switch_that_comes_too_late_to_settle_costs_its_burst(wired):
    config, lab = wired("b200")
    lab.gpio_stalls.append(0.0095)  # It misses its own time, though the burst would not.
    with Rig(config, ()) as rig:
        stream, usrp = Stream(rig), lab.devices[0]
        _, burst = stream.insist_at(BEAMS[5], 1000)
        assert [event.kind for event in stream.take_events()] == ["late-command"]
        assert usrp.zero + burst.start_sample / usrp.rate - usrp.gpio.switches[-1][0] > 1e-3


def test_the_pins_are_put_back_after_ctrl_c_and_after_a_refusal(wired):
    config, lab = wired("x410", "GPIO1")
    with pytest.raises(KeyboardInterrupt), Rig(config, ()) as rig:  # noqa: PT012
        Stream(rig).insist_at(BEAMS[9], 1000)
        raise KeyboardInterrupt
    assert lab.devices[0].gpio.state() == lab.devices[0].gpio.found
    config, lab.refused_gpio = config.changed({"radio.uri": "addr=127.0.0.2"}), ("CTRL", False)
    with pytest.raises(testbed.InputError, match="refused"):
        Rig(config, ())
    assert lab.devices[1].gpio.state() == lab.devices[1].gpio.found


def test_pins_that_cannot_hold_the_codebook_are_refused_before_the_radio_opens(wired, tmp_path):
    config, lab = wired("b200", pins=PINS[:5])
    with pytest.raises(testbed.InputError, match=r"beam 63.* only 0 to 31"):
        testbed.capture(config, tmp_path / "run.h5")
    assert not lab.devices


def test_doctor_sees_the_beams_through_the_pins(wired):
    keys = {"reference__angle_deg": 20, "emulator__hybrid__settling_s": 5e-4}
    config, lab = wired("x310-ubx", **keys)
    diagnosis = testbed.doctor(config)
    found = {finding.subject: finding.text for finding in diagnosis.findings}
    assert diagnosis.ok
    assert "right sign" in found["elements"]
    assert "settles in 0.4" in found["settling"]
    assert not lab.on_air


def test_a_b200_captures_on_its_one_channel(wired, tmp_path):
    config, lab = wired("b200", link__source="none", reference__check_interval_s=0)
    testbed.capture(config, tmp_path / "run.h5", frames=1)
    with Capture(tmp_path / "run.h5") as capture:
        seen = [index for _, index in lab.devices[0].gpio.switches[:-1]]
        np.testing.assert_allclose(capture[0].dwells["weights"], BEAMS[seen], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        ("b200", {"gpio_pins": [8]}, "pins 0 to 7 on FP0"),
        ("x410", {}, "GPIO0 and GPIO1"),
        ("x310-ubx", {"gpio_bank": "RXA"}, "on FP0"),
        ("ad9361", {}, "needs a USRP"),
        ("b200", {"gpio_pins": [1, 1]}, "twice"),
        ("b200", {"gpio_bank": ""}, "together"),
        ("b200", {"codebook": None}, "codebook"),
    ],
)
def test_pins_that_cannot_work_are_refused(model, keys, words):
    hybrid = {"chains": 1, "codebook": "beams.npz", "gpio_bank": "FP0", "gpio_pins": [0]}
    with pytest.raises(ValueError, match=words):
        preset(model, hybrid=hybrid | keys)
