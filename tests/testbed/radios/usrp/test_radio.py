"""Every USRP conforms, runs the whole path, and comes back after a lost link."""

import gc
import json
from dataclasses import asdict

import numpy as np
import pytest

import testbed
from tests.testbed.radios.loop import broken_rules, run_loop
from tests.testbed.radios.usrp.support import TRANSMITTING, opened

pytestmark = pytest.mark.uhd


@pytest.mark.parametrize("name", TRANSMITTING)
def test_every_preset_runs_the_loop_and_keeps_its_phases(bench, tmp_path, name):
    config, lab = bench(name)
    _, summary, _ = run_loop(config, tmp_path)
    assert (summary.events, summary.warnings, lab.on_air) == ({}, (), False)
    assert set(lab.devices[-1].transmit_gains.values()) == {0}


@pytest.mark.parametrize("name", [*TRANSMITTING, "x310-twinrx"])
def test_conformance(bench, name):
    assert broken_rules(bench(name)[0]) == []


def test_a_dropped_link_is_reopened_and_its_new_phases_corrected(bench, tmp_path):
    config, lab = bench("n310", emulator__front_end__phases_on_connect="180")
    lab.rng = np.random.default_rng(2)  # The default seed only flips all channels together.
    lab.faults += [None] * 8 + ["unplugged"]
    _, summary, result = run_loop(config, tmp_path, 14)
    assert summary.events == {"link-lost": 1}
    assert any("180-degree jump" in text and "reconnecting" in text for text in result.warnings)


@pytest.fixture
def no_collection():
    """Whether the dead handle is let go must not hang on when Python happens to collect."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_collection")
def test_a_reconnection_lets_go_of_the_dead_device_first(bench, tmp_path):
    config, lab = bench("x310-ubx", reference__check_interval_s=0)
    lab.faults += [None, None, "unplugged"]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=4)
    assert (summary.frames, summary.events, len(lab.devices)) == (4, {"link-lost": 1}, 2)


@pytest.mark.parametrize("name", ["b210", "x310-array"])
def test_the_state_describes_the_board(bench, name):
    config, _ = bench(name)
    with opened(config) as radio:
        details = json.loads(json.dumps(asdict(radio.state()), allow_nan=False))["details"]
    assert details["uhd_version"].startswith("4.")
    board, channel = details["motherboards"][-1], details["channels"][-1]
    assert (board["fpga_version"], channel["sensors"]["temp"]) == ("16.0", "41.5 C")
    assert set(board["sensors"]) == {"ref_locked", "gps_locked", "fan"}
    assert channel["rx_subdev_name"] in ("FE-RX2", "UBX RX")
    assert details["transmit_gains_db"] == [0] * config.chains
