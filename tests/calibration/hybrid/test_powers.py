"""One chain must be calibrated from powers alone, and must say when that cannot be done."""

from dataclasses import replace

import numpy as np
import pytest

from analysis.hybrid.codebook import Codebook
from analysis.numerics import complex_normal, decibels, power
from calibration import CalibrationError
from calibration.errors import NoReferenceError
from calibration.hybrid.chains import stage_of
from calibration.hybrid.trust import TRUSTED
from tests.calibration.hybrid.one_chain import CHAIN_NOISE, DC, OneChain, figures


def test_any_errors_are_found_within_the_readings_and_the_intervals_cover():
    found = figures(range(24), samples=1024)
    assert (found["phase_deg"] < 3, found["gain_db"] < 0.5) == (True, True)
    assert (found["readings"] <= 128, found["warned"]) == (True, 0)
    # The errors of one array share its first element's, so 24 arrays scatter by about 2%.
    assert 0.9 < found["coverage"] < 0.99


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "noise"},
        {"kind": "sequence", "samples": 8192},
        {"terminated": True, "gain_bits": 0},
        {"kind": "noise", "phase_bits": 2, "gain_bits": 0},
        {"phase_bits": 3, "gain_bits": 1},
        {"snr_db": 55},
        {"elements": 4},
        {"elements": 64},
    ],
    ids=str,
)
def test_every_kind_of_array_and_reference_gives_the_gains_and_the_noise(keys):
    found = figures([1], **keys)
    assert (found["phase_deg"] < 3, found["gain_db"] < 0.5) == (True, True)
    assert (found["noise_db"] < 0.3, found["warned"]) == (True, 0)


def test_the_chain_and_each_element_have_their_own_noise_with_loads_on_the_inputs():
    array = OneChain(2, samples=16384, image=0.02j, kind="noise")
    array.noise_powers = 10 ** np.linspace(-0.2, 0.2, 16)
    made = array.calibrate(terminated=True)
    assert made.analog.settings == len(array.settings) <= 128
    assert (made.noise_source, made.reference_kind) == ("quiet", "noise")
    assert np.abs(decibels(made.noise_power / array.noise_powers)).max() < 0.3
    assert made.analog.chain_noise_power == pytest.approx(CHAIN_NOISE, rel=0.03)
    np.testing.assert_allclose(made.dc_offset, DC, atol=0.1)
    np.testing.assert_allclose(made.image, 0.02j, atol=0.003)


def test_the_gain_law_is_measured_with_its_phase():
    def law(amplitudes):
        return amplitudes**1.5 * np.exp(0.4j * (1 - amplitudes))

    array = OneChain(3)
    array.factors = lambda weights: law(np.abs(weights)) * np.exp(-1j * np.angle(weights))
    found = array.calibrate().analog.law
    assert len(found.levels) == 5
    np.testing.assert_allclose(found.responses, law(found.levels), atol=0.04)


@pytest.mark.parametrize("dead", [[0, 7], list(range(3, 13))])
def test_dead_elements_are_named(dead):
    array = OneChain(4)
    array.gains[dead] = 0
    made = array.calibrate()
    assert np.flatnonzero(np.array(made.status) != "ok").tolist() == dead
    assert [text.split(":")[0] for text in made.warnings] == [f"Element {n} is dead" for n in dead]
    assert not made.gain[dead].any()


@pytest.mark.parametrize("terminated", [False, True])
def test_weights_without_effect_are_told_from_a_missing_reference(terminated):
    stuck = OneChain(5)
    stuck.factors = lambda weights: np.ones(16)
    with pytest.raises(CalibrationError, match="weights have no effect"):
        stuck.calibrate(terminated)
    with pytest.raises(NoReferenceError):
        OneChain(5, snr_db=-100).calibrate(terminated)


def test_what_powers_cannot_show_is_refused_or_warned_of():
    with pytest.raises(CalibrationError, match="1-bit phases"):
        OneChain(6, phase_bits=1).calibrate()
    assert "which of just 2 elements" in OneChain(6, elements=2).calibrate().warnings[0]
    assert "hides the noise" in OneChain(6, kind="noise", snr_db=60).calibrate().warnings[0]
    assert "readings disagree" in OneChain(6, shifter_error_deg=8).calibrate().warnings[0]
    fixed = OneChain(6)
    fixed.factors = lambda weights: np.exp(-1j * np.angle(weights))
    with pytest.raises(CalibrationError, match=r"hybrid\.gain_bits = 0"):
        fixed.calibrate()
    constant = OneChain(6)
    constant.source = lambda: np.ones(constant.samples)
    with pytest.raises(CalibrationError, match="reference is constant"):
        constant.calibrate()


def test_an_interferer_too_weak_to_spoil_the_gains_is_found_in_the_noise():
    array = OneChain(7, samples=8192)
    listen, toward = array.listen, np.exp(1j * np.arange(16))

    def disturbed(weights):
        weights, samples = listen(weights)
        return weights, samples + weights.conj() @ toward * complex_normal(array.rng, 8192)

    array.listen = disturbed
    [warning] = array.calibrate().warnings
    assert "an interferer is on" in warning


def with_codebook(**keys):
    """An ideal line with 32 steered beams, of which every other one is tapered."""
    weights = np.exp(-2j * np.pi * np.outer(np.arange(-16, 16) / 32, np.arange(16)))
    weights[1::2] *= np.hanning(18)[1:-1]
    array = OneChain(8, codebook=Codebook(weights, 100 + np.arange(32)), **keys)
    array.gains = np.exp(-1j * np.pi * np.sin(np.radians(30)) * np.arange(16))
    return array


@pytest.mark.parametrize("terminated", [False, True])
def test_a_codebook_is_trusted_and_kept_to(terminated):
    array = with_codebook(samples=8192)
    made, beams = array.calibrate(terminated, angle_deg=30), array.codebook.weights
    assert (made.warnings, made.analog.trusts_codebook) == ((TRUSTED,), True)
    np.testing.assert_allclose(made.gain, 1)
    assert np.isnan(made.uncertainty["phase_deg"]).all()
    assert all((weights == beams).all(axis=1).any() for weights in array.settings)
    noise = stage_of(made, array.layout).noise(beams)[:, 0]
    assert np.abs(decibels(noise / (power(beams).sum(axis=1) + CHAIN_NOISE))).max() < 0.3


def test_powers_that_contradict_the_codebook_are_warned_of():
    warning = with_codebook().calibrate(angle_deg=-30).warnings[1]
    assert "strongest in beam 124, and should be in beam 108" in warning
    rough = with_codebook()
    rough.gains *= np.exp(1j * np.radians(15) * rough.rng.standard_normal(16))
    assert rough.calibrate(angle_deg=30).warnings == (TRUSTED,)
    lone = with_codebook()
    lone.layout = replace(lone.layout, codebook=Codebook(lone.codebook.weights[24:25], np.ones(1)))
    assert lone.calibrate(angle_deg=30).warnings == (TRUSTED,)
