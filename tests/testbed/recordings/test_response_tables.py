"""An array that is a table of responses, from its references to the receiver's manifold."""

import numpy as np
import pytest

import testbed
from analysis.array.geometry import UniformLine
from analysis.array.response_table import ResponseTable, UnplacedArray, unit_vectors
from calibration import load_table
from captures import Capture
from testbed.feedback import Warnings
from testbed.receiver.frames import receptions
from testbed.runners.analysis_plan import plan_analysis
from tests.support import cli, refusal, small_rig

AZIMUTHS = np.arange(-60.0, 61, 2)
INTERFERER_DEG = 30.0


@pytest.fixture
def turntable(tmp_path):
    """Scattered elements whose gains differ by 10 dB, each with a pattern of its own."""
    rng = np.random.default_rng(3)
    waves = np.exp(2j * np.pi * rng.uniform(-1.2, 1.2, (8, 3)) @ unit_vectors(AZIMUTHS).T)
    gains = np.logspace(0, -0.5, 8) * np.exp(7j * rng.random(8))
    patterns = 1 + 0.3 * np.exp(1j * (np.outer(rng.uniform(-3, 3, 8), np.radians(AZIMUTHS))))
    np.savez(tmp_path / "true.npz", responses=gains[:, None] * patterns * waves, az=AZIMUTHS)
    return tmp_path / "true.npz"


def rig_of(table, angle_deg=0.0, **keys):
    return small_rig(
        array__responses=table,
        reference__angle_deg=angle_deg,
        reference__samples=2048,
        emulator__scene__interferers=1,
        emulator__scene__bearings_deg=[INTERFERER_DEG],
        emulator__scene__rot_db=35,
        **keys,
    )


def first_reception(path, calibration=None):
    warnings = Warnings()
    setup = plan_analysis([path], calibration, False, {}, warnings).captures[0]
    with Capture(path) as capture:
        return setup, receptions(setup, capture[0])[0], warnings.messages


def misfit_db(reception):
    """What the manifold leaves of the interferer in the calibrated samples.

    It is interpolated, since a ray may fall between its azimuths, which are even over ±60°.
    """
    table = ResponseTable(reception.manifold, np.linspace(-60, 60, reception.manifold.shape[1]))
    columns = table.toward(np.arange(-60, 60, 0.1))
    wave = np.linalg.svd(reception.blocks.interference, full_matrices=False)[0][:, 0]
    columns /= np.linalg.norm(columns, axis=0)
    return 10 * np.log10(1 - np.abs(wave.conj() @ columns).max() ** 2)


@pytest.mark.parametrize("check_deg", [10.0, -24.0])
def test_a_capture_carries_its_table_and_lines_it_up(turntable, tmp_path, check_deg):
    cal, run = tmp_path / "cal.h5", tmp_path / "run.h5"
    testbed.calibrate(rig_of(turntable, 10.0), cal)
    testbed.capture(rig_of(turntable, check_deg), run, calibration=cal, frames=2)
    turntable.unlink()
    setup, reception, _ = first_reception(run)
    assert isinstance(setup.array, UnplacedArray)
    assert misfit_db(reception) < -35
    result = testbed.analyze(run)
    assert "auto" in result.estimators
    assert "pbce-gae" not in result.estimators
    assert not result.captures[0].arrivals
    assert "uniform line" in refusal("analyze", run, "--estimators", "pbce-gae")


@pytest.mark.slow
def test_references_at_many_angles_give_the_true_calibrated_responses(turntable, tmp_path):
    angles, words = AZIMUTHS[::5], []
    for angle in angles:
        testbed.calibrate(rig_of(turntable, angle), tmp_path / f"{angle}.h5")
        words += ["--from", tmp_path / f"{angle}.h5"]
    cal, table, run = (tmp_path / name for name in ("cal.h5", "table.h5", "run.h5"))
    made = cli("calibrate", *words, "--table", table, "--out", cal, "--report", tmp_path / "a.html")
    assert made.exit_code == 0, made.stderr
    np.testing.assert_array_equal(load_table(table).azimuths_deg, angles)
    testbed.capture(rig_of(turntable), run, calibration=cal, frames=2)
    setup, reception, _ = first_reception(run)
    true, base = load_table(turntable), setup.track.base
    at_deg = base.placements[0].angle_deg
    wanted = true.toward(angles) / true.toward(at_deg) * UniformLine(8).steering([at_deg])
    ratios = reception.manifold / wanted
    assert np.abs(ratios / ratios.mean(axis=0) - 1).max() < 0.1
    assert misfit_db(reception) < -35


def test_a_table_through_other_cables_is_attached_to_a_recording(turntable, tmp_path):
    true, rng = load_table(turntable), np.random.default_rng(5)
    cables = rng.uniform(0.5, 1, (8, 1)) * np.exp(7j * rng.random((8, 1)))
    for name, angle in (("ref", -20.0), ("run", INTERFERER_DEG)):
        source, noise = np.split(rng.standard_normal((9, 4096, 2)) @ [1, 1j], [1])
        np.save(tmp_path / f"{name}.npy", 300 * cables * true.toward(angle) * source + noise)
        files = tmp_path / f"{name}.npy", tmp_path / f"{name}.h5"
        testbed.import_recording(*files, sample_rate_hz=1e6, carrier_hz=28e9)
    testbed.calibrate_from(tmp_path / "ref.h5", tmp_path / "a.h5", reference_angle_deg=-20)
    both = testbed.calibrate_from(tmp_path / "a.h5", tmp_path / "b.h5", responses=turntable)
    setup, reception, warnings = first_reception(tmp_path / "run.h5", both)
    assert misfit_db(reception) < -35
    assert any("taken as unknown" in text for text in warnings)
    ratios = reception.blocks.user_channels[0] / setup.table.toward(setup.virtual_user.angle_deg).T
    np.testing.assert_allclose(ratios, ratios[0, 0])
    result = testbed.analyze(
        tmp_path / "run.h5", calibration=tmp_path / "b.h5", windows=10, report=tmp_path / "a.html"
    )
    assert "positions of the elements are unknown" in result.captures[0].arrivals_note


def test_the_path_is_relative_to_the_configuration_and_an_import_stores_it(turntable, tmp_path):
    (tmp_path / "rig.toml").write_text('[array]\nresponses = "true.npz"\n')
    config = testbed.load_config(tmp_path / "rig.toml")
    assert config.array.elements == 8
    np.save(tmp_path / "x.npy", np.random.default_rng(0).standard_normal((8, 999, 2)) @ [1, 1j])
    testbed.import_recording(tmp_path / "x.npy", tmp_path / "x.h5", config=config)
    wanted = load_table(turntable).normalized().responses
    turntable.unlink()
    _, reception, warnings = first_reception(tmp_path / "x.h5")
    np.testing.assert_allclose(reception.manifold, wanted)
    assert any("used as it is" in text for text in warnings)
    with pytest.raises(testbed.InputError, match="There is no table"):
        testbed.load_config(tmp_path / "rig.toml")
