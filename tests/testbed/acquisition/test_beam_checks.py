"""`doctor` finds beams that do not change, slow ones, and miswired ones, and blames no others."""

import re

import numpy as np
import pytest

import testbed
from calibration import Placement
from testbed.acquisition.wiring import arriving, judge_wiring
from testbed.radios.emulated import EmulatedRadio
from tests.support import preset
from tests.testbed.radios.beams import BEAMS, codebook_in

CALIBRATED = {"emulator__front_end__phase_error_deg": 0, "reference__angle_deg": 20}


def findings(beamformer=None, name="analog", **keys):
    diagnosis = testbed.doctor(preset(name, **keys), beamformer=beamformer)
    return {one.subject: f"{one.status}: {one.text}" for one in diagnosis.findings}


@pytest.mark.parametrize(
    ("settling_s", "status"), [(5e-5, "ok"), (1e-3, "problem"), (8e-3, "problem")]
)
def test_the_settling_time_is_measured(settling_s, status):
    found = findings(emulator__hybrid__settling_s=settling_s)
    assert found["beams"].startswith("ok: The beams change")
    assert found["settling"].startswith(status)
    measured_ms, *_ = re.findall(r"([\d.]+) ms", found["settling"])
    assert float(measured_ms) / 1e3 == pytest.approx(settling_s, rel=0.25)
    assert float(re.findall(r'"([\d.]+) ms"', found["settling"])[0]) / 1e3 > settling_s
    assert "cannot be told" in found["elements"]


def test_a_driver_that_changes_nothing_or_lags_is_a_problem():
    assert findings(lambda: np.ones_like)["beams"].startswith("problem: The level stays")
    sent = [BEAMS[0]]
    lagging = findings(lambda: lambda weights: sent.append(weights) or sent[-2])
    assert lagging["beams"].startswith("problem: One beam does not give the same level twice")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "ok: .*right sign"),
        ({"emulator__hybrid__shifters_reversed": True}, "problem: .*wrong sign"),
        ({"emulator__array__swapped_cables": [[4, 6]]}, "problem: .*elements 4 and 6"),
        ({"emulator__hybrid__shifters_reversed": True, "reference__angle_deg": 0}, "ok: .*Move it"),
    ],
)
@pytest.mark.parametrize("has_codebook", [False, True])
def test_the_wiring_of_a_calibrated_array_is_judged(keys, words, has_codebook, tmp_path):
    book = {"hybrid__codebook": codebook_in(tmp_path)} if has_codebook else {}
    assert re.match(words, findings(**CALIBRATED | keys | book)["elements"])


def test_random_phase_errors_raise_no_alarm():
    rng, setup, place = np.random.default_rng(0), preset("analog").setup, Placement(20)
    for error_deg in np.repeat([10, 20, 45, 180], 4):
        errors = np.exp(1j * np.radians(error_deg) * rng.uniform(-1, 1, 16))
        powers = np.abs(BEAMS.conj() @ (arriving(setup, place) * errors)) ** 2 + 0.05
        assert judge_wiring(BEAMS, powers, setup, place, np.ones(16, bool))[1] == "ok"


def test_nothing_is_sent_on_other_rigs_or_without_our_reference(monkeypatch):
    monkeypatch.setattr(EmulatedRadio, "transmit_together", lambda *_: pytest.fail("It sent"))
    assert "beams" not in findings(name="hybrid")
    assert findings(reference__source="none")["beams"].startswith("warning")
