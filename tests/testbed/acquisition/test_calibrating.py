"""Arrays with one RF chain, or one for each polarization, calibrated on the emulator."""

import h5py
import numpy as np
import pytest

import calibration
import testbed
from analysis.numerics import decibels, power
from calibration.channels.polarization import unreached_warning
from calibration.hybrid.chains import stage_of
from calibration.hybrid.trust import TRUSTED
from captures import Capture
from testbed.capture_calibration import track_of
from testbed.emulator.bench import Bench
from testbed.feedback import Warnings
from testbed.radios.emulated import EmulatedRadio
from testbed.report import channels
from testbed.waveforms.reference import reference_sequence
from tests.phaser import calibration_errors
from tests.support import preset

DUAL = {"array__polarizations": 2, "array__rows": 2, "hybrid__chains": 2}


def analog(**keys):
    usual = {
        "reference__samples": 2048,
        "hybrid__dwells": 2,
        "emulator__reference__wobble_db": 0.1,
        "emulator__front_end__gain_error_db": 1.5,
    }
    return preset("analog", **usual | keys)


def noise_error_db(made, config):
    truth, ones = Bench(config, 0).truth(0), np.ones(config.array.elements)
    true = truth["noise_power"] @ config.layout.members + truth["chain_noise_power"]
    return np.abs(decibels(stage_of(made, config.layout).noise(ones) / true)).max()


def later_warnings(config, path):
    """Capture with that calibration, and return what it and an analysis would warn of."""
    summary = testbed.capture(config, "run.h5", calibration=path, frames=1, seed=1)
    assert (summary.checks, summary.check_air_share, summary.warnings) == (0, 0, ())
    warnings = Warnings()
    with Capture("run.h5") as capture:
        track_of(capture, None, False, warnings)
    return warnings.messages


@pytest.mark.parametrize("keys", [{"reference__angle_deg": 20}, DUAL], ids=["one", "dual"])
def test_the_array_is_calibrated_and_captures_without_checks(folder, keys):
    config = analog(**keys)
    testbed.calibrate(config, "cal.h5", report="cal.html")
    made = calibration.load("cal.h5")
    phase_deg, gain_db = calibration_errors(made, config)
    assert (phase_deg < 3, gain_db < 0.5, made.analog.settings <= 128) == (True, True, True)
    assert noise_error_db(made, config) < 0.3
    delays = Bench(config, 0).front_end.delays
    assert made.delay_samples[-1] == pytest.approx(delays[-1] - delays[0], abs=0.01)
    assert later_warnings(config, "cal.h5") == ()
    assert "nan" not in channels.legend(made)
    with h5py.File("cal.h5") as file:
        assert file.attrs["version"] == 5


def test_the_noise_is_found_without_loads_although_interferers_are_about(folder, monkeypatch):
    monkeypatch.setattr(EmulatedRadio, "terminate", lambda self, on: False)
    config = analog(reference__samples=16384, array__rows=2, hybrid__gain_bits=0)
    made = testbed.calibrate(config, "cal.h5")
    assert (made.noise_source, made.warnings, made.analog.settings <= 128) == (
        "reference",
        (),
        True,
    )
    assert noise_error_db(made, config) < 0.3


def test_a_polarization_that_is_not_reached_is_named_and_can_be_joined(folder):
    for kind, slant_deg in enumerate((0, 90)):
        config = analog(**DUAL, emulator__reference__slant_deg=slant_deg)
        half = testbed.calibrate(config, f"{kind}.h5")
        assert half.warnings == (unreached_warning(1 - kind),)
        assert set(half.status) == {"ok", "unreached"}
    testbed.calibrate_from(["0.h5", "1.h5"], "both.h5", report="both.html")
    made = calibration.load("both.h5")
    assert set(made.status) == {"ok"}
    assert noise_error_db(made, config) < 0.3
    for own in made.setup.polarization_masks:
        errors = (made.gain / Bench(config, 0).analog.gains)[own]
        assert np.abs(errors / errors.mean() - 1).max() < 0.05
    [warning] = later_warnings(config, "both.h5")
    assert warning.startswith("No reference reached both")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"emulator__hybrid__settling_s": 0.01}, r"fit no array.*raise hybrid\.settle_s"),
        ({"emulator__front_end__mirrored_channels": [0]}, r"radio\.inverted"),
        ({"emulator__reference__snr_db": -40}, "No reference signal"),
        (
            {
                "emulator__reference__interferers_on": True,
                "emulator__reference__snr_db": 0,
                "reference__samples": 4096,
                "emulator__scene__interferers": 1,
                "emulator__scene__fading": False,
            },
            "interferer",
        ),
    ],
    ids=["unsettled", "mirrored", "unheard", "drowned"],
)
def test_readings_that_cannot_be_of_the_reference_are_refused(folder, keys, message):
    with pytest.raises(testbed.RunError, match=message):
        testbed.calibrate(analog(**keys), "cal.h5")
    assert not (folder / "cal.h5").exists()


@pytest.mark.parametrize("chains", [1, 2])
def test_a_codebook_is_trusted_and_every_reader_is_told(folder, chains):
    np.savez("beams.npz", weights=np.exp(2j * np.pi * np.random.default_rng(0).random((12, 16))))
    config = analog(hybrid__codebook="beams.npz", hybrid__chains=chains)
    testbed.calibrate(config, "cal.h5", report="cal.html")
    made = calibration.load("cal.h5")
    assert made.warnings == (TRUSTED,)
    assert max(calibration_errors(made, config)) < 0.1  # The chains' own errors are measured.
    assert noise_error_db(made, config) < 0.3
    assert channels.to_json(made)["trusts_codebook"]
    assert channels.rows(made)[1][-1] == "trusted"
    page = (folder / "cal.html").read_text()
    assert ("No element was measured" in page, "Deal with" in page) == (True, False)
    if chains == 1:
        assert later_warnings(config, "cal.h5") == (TRUSTED,)


def test_the_emulated_reference_wobbles_from_burst_to_burst():
    bench = Bench(analog(emulator__reference__wobble_db=1), 0)
    bench.analog.load(np.ones(16), -1e6)
    bench.transmit(reference=reference_sequence())
    levels = [decibels(power(bench.render(2048 * n, 2048)).mean()) for n in range(100)]
    assert np.std(levels) == pytest.approx(1, abs=0.2)
