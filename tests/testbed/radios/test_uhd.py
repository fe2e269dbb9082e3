from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.radios.usrp import library
from tests.support import preset
from tests.testbed.radios.fake_usrp import Lab, called_methods, check_call
from tests.testbed.radios.loop import broken_rules, run_loop

pytestmark = pytest.mark.uhd
SCENE = {
    "emulator__scene__interferers": 1,
    "emulator__scene__rays": 1,
    "emulator__scene__rot_db": 20,
    "emulator__scene__bearings_deg": [30],
    "emulator__scene__fading": False,
    "emulator__user__bearing_deg": -10,
    "emulator__user__rays": 1,
    "emulator__user__snr_db": 10,
    "emulator__user__frequency_offset_hz": 0,
}
URIS = {"b210": "serial=F000", "x310-array": "127.0.0.1,127.0.0.2"}
TRANSMITTING = ["b210", "x310-ubx", "x310-array", "n310", "n320", "x410"]


@pytest.fixture
def bench(monkeypatch):
    def make(name, **keys):
        config = preset(name, **SCENE | {"radio__uri": URIS.get(name, "addr=127.0.0.1")} | keys)
        return config, Lab(library.load(), config, monkeypatch)

    return make


@pytest.mark.parametrize("name", TRANSMITTING)
def test_every_preset_runs_the_loop_and_keeps_its_phases(bench, tmp_path, name):
    config, lab = bench(name)
    _, summary, _ = run_loop(config, tmp_path)
    assert (summary.events, summary.warnings, lab.on_air) == ({}, (), False)
    assert set(lab.devices[-1].transmit_gains.values()) == {0}


@pytest.mark.parametrize("name", [*TRANSMITTING, "x310-twinrx"])
def test_conformance(bench, name):
    assert broken_rules(bench(name)[0]) == []


def test_twinrx_shares_its_lo_and_takes_outside_sources(bench, tmp_path):
    config, lab = bench(
        "x310-twinrx", radio__tuning_hz=3e9, radio__carrier_hz=28e9, radio__inverted=True
    )
    testbed.write_waveform(config, tmp_path / "frame.cf32")
    frame = np.fromfile(tmp_path / "frame.cf32", "<c8")
    lab.bench.transmit(reference=frame)
    first, second = (testbed.calibrate(config, tmp_path / name) for name in "ab")
    np.testing.assert_allclose(first.gain, second.gain, atol=0.01)
    assert first.setup.carrier_hz == pytest.approx(28e9 - 2.3, abs=0.01)
    lab.bench.transmit(user=frame)
    assert testbed.capture(config, tmp_path / "run.h5", calibration=first, frames=3).checks == 0
    assert "get_tx_stream" not in lab.calls


def test_every_call_in_the_back_end_is_run_against_the_bindings_signatures(bench, tmp_path):
    calls = set()
    config, lab = bench("x310-array")
    run_loop(config, tmp_path)
    for name in ("b210", "x310-twinrx"):
        lab.config, lab.model = preset(name, radio__uri=URIS.get(name, "127.0.0.1")), name
        lab.bench = type(lab.bench)(lab.config, 1)
        testbed.doctor(lab.config)
    lab.config, lab.model = preset("b210", radio__uri=URIS["b210"]), "b210"
    lab.bench = type(lab.bench)(lab.config, 1)
    testbed.calibrate(lab.config, tmp_path / "fed.h5")  # It has no Replay block.
    second = testbed.radios.RadioRequest(preset("x310-ubx", radio__uri="127.0.0.1").radio, (), (0,))
    lab.model = "x310-ubx"
    with testbed.radios.registry.open_hardware(second) as radio:
        radio.state()
        radio.transmit(np.ones(8, np.complex64), 0, 99)
    with pytest.raises(testbed.InputError, match="no antenna"):
        testbed.radios.registry.open_hardware(
            replace(
                second, settings=second.settings.model_copy(update={"antenna": "J"}), channels=(0,)
            )
        )
    for source in Path(library.__file__).parent.glob("*.py"):
        calls |= called_methods(source.read_text())
    assert len(calls) > 30
    assert calls <= set(lab.calls)


@pytest.mark.parametrize(
    ("name", "arguments"), [("set_rx_gain", ()), ("set_rx_freq", (1e9, 0)), ("get_rx_rate", (0.0,))]
)
def test_the_signature_check_can_fail(name, arguments):
    with pytest.raises(TypeError):
        check_call(library.load().usrp.MultiUSRP, name, arguments)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("timeout", "timeout"),
        ("late", "late-command"),
        ("broken_chain", "broken-chain"),
        ("overflow", "overflow"),
        ("out_of_sequence", "packet-loss"),
        ("alignment", "alignment"),
        ("bad_packet", "bad-packet"),
        ("wrong_time", "wrong-time"),
    ],
)
def test_a_fault_costs_one_burst_and_the_grid_survives(bench, tmp_path, fault, kind):
    config, lab = bench("x310-ubx", reference__check_interval_s=0)
    lab.faults += [None, None, fault]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=6)
    with Capture(tmp_path / "run.h5") as capture:
        steps = np.diff([frame.start_sample for frame in capture])
        assert [(event.frame, event.kind) for event in capture.events()] == [(2, kind)]
    assert summary.events == {kind: 1}
    assert (abs((steps + 1) % 1280 - 1) <= 1).all()
    assert len(lab.devices) == 1


def test_a_slow_link_earns_a_longer_lead(bench, tmp_path):
    config, lab = bench("b210")
    lab.latency_s = 0.03
    assert testbed.capture(config, tmp_path / "run.h5", frames=5).events == {"late-command": 2}


def test_a_dropped_link_is_mended_and_its_new_phases_corrected(bench, tmp_path):
    config, lab = bench("n310", emulator__front_end__phases_on_connect="180")
    lab.rng = np.random.default_rng(2)  # The default seed only flips all channels together.
    lab.faults += [None] * 8 + ["unplugged"]
    _, summary, result = run_loop(config, tmp_path, 14)
    assert summary.events == {"link-lost": 1}
    assert any("180-degree jump" in text and "reconnecting" in text for text in result.warnings)


def test_retries_are_bounded_and_the_transmitter_goes_off(bench, tmp_path):
    config, lab = bench("x410")
    lab.faults += [None] * 4 + ["overflow"] * 100
    with pytest.raises(testbed.RunError, match=r"6 times.*3 frames so far are safe"):
        testbed.capture(config, tmp_path / "run.h5")
    assert not lab.on_air


def test_transmit_trouble_is_counted(bench, tmp_path):
    config, lab = bench("b210")
    lab.transmit_events += ["underflow", "time_error", "seq_error", "user_payload"]
    events = testbed.capture(config, tmp_path / "run.h5", frames=2).events
    assert events == {"underflow": 1, "late-transmit": 1, "transmit-packet-loss": 1}


@pytest.mark.parametrize(
    ("name", "trouble", "words"),
    [
        ("x310-array", {"unlocked_board": 1}, "Motherboard 1 does not lock"),
        ("x310-array", {"board_without_pps": 0}, "sees no PPS"),
        ("x310-array", {"board_without_pps": 1}, "Motherboard 1 keeps another time"),
        ("n310", {"unlocked_lo": 2}, "channel 2 does not lock"),
        ("n310", {"model": "x410"}, "No n310 opens"),
        ("x310-ubx", {"model": "x310-twinrx"}, "not a UBX"),
        ("x310-twinrx", {"model": "x310-ubx"}, "lacks the front ends"),
    ],
)
def test_the_doctor_names_the_trouble(bench, name, trouble, words):
    config, lab = bench(name)
    vars(lab).update(trouble)
    diagnosis = testbed.doctor(config)
    assert not diagnosis.ok
    assert words in diagnosis.findings[-1].text


def test_a_ubx_that_reports_no_lock_only_warns(bench, caplog):
    config, lab = bench("x310-ubx", radio__carrier_hz=900e6)
    lab.unlocked_lo = 1
    assert testbed.doctor(config).ok
    assert "can misreport" in caplog.text
    assert lab.devices[0].arguments["dboard_clock_rate"] == "20e6"


def test_an_n310_takes_its_lo_from_outside(bench):
    config, lab = bench("n310", radio__lo_sharing=True)
    assert testbed.doctor(config).ok
    assert lab.devices[0].arguments["rx_lo_source"] == "external"


def test_coerced_settings_are_told_and_stored(bench, tmp_path):
    config, _ = bench("x310-ubx", radio__sample_rate_hz=4.9e6)
    warnings = " ".join(testbed.capture(config, tmp_path / "run.h5", frames=1).warnings)
    assert "runs at 4.87804878 MHz" in warnings
    with Capture(tmp_path / "run.h5") as capture:
        assert capture.header.sample_rate_hz == 200e6 / 41


def test_a_carrier_out_of_range_points_to_the_converter_setting(bench):
    assert "tuning_hz" in testbed.doctor(bench("x410", radio__carrier_hz=28e9)[0]).findings[-1].text
