"""A panel's arrivals, maps and live view, on a held scene and on an imported recording."""

import numpy as np
import pytest

import testbed
from analysis.numerics import complex_normal
from captures import Capture
from testbed.feedback import Warnings
from testbed.report import live_view, maps
from testbed.runners.analysis_plan import plan_analysis
from testbed.runners.closeup import example_of
from tests.support import cli, rig

PANEL = {"array__columns": 4, "array__rows": 3, "array__polarizations": 2}
SCENE = {"interferers": 1, "rays": 1, "rot_db": 15, "fading": False, "redraw_frames": 0}


@pytest.mark.slow
def test_a_held_ray_is_listed_mapped_and_shown_live_where_it_is(folder):
    scene = {f"emulator__scene__{key}": value for key, value in SCENE.items()}
    config = rig(**PANEL, **scene, emulator__scene__bearings_deg=[35])
    testbed.capture(config, "run.h5", calibration=testbed.calibrate(config, "c.h5"), frames=3)
    with Capture("run.h5") as capture:
        ((across, up),) = capture[0].truth["grid_phase_shifts"]
    elevation = np.arcsin(-2 * up)
    true = np.degrees([np.arcsin(2 * across / np.cos(elevation)), elevation])

    options = {"estimators": "pbce-gae", "paths": 1}
    result = testbed.analyze("run.h5", **options)
    (found,) = result.to_json()["captures"][0]["arrivals"]
    assert (found["azimuth_deg"], found["elevation_deg"]) == pytest.approx(true, abs=1)
    assert found["level_db"] == pytest.approx(result.rot_db, abs=0.5)

    (plan,) = plan_analysis([folder / "run.h5"], None, False, options, Warnings()).captures
    drawn = maps.interference(result, example_of(result, plan)).axes[:2]
    for axes in drawn:
        levels = axes.images[0].get_array()
        row, column = np.unravel_index(levels.argmax(), levels.shape)
        assert (maps.MAP_DEG[0][column], maps.MAP_DEG[1][row, 0]) == pytest.approx(true, abs=3)
        marks = np.vstack([line.get_xydata() for line in axes.lines])
        assert marks == pytest.approx(np.array([true, true]), abs=3)

    live = testbed.replay("run.h5", estimators="auto,pbce-gae", paths=1)
    assert not {"spectrum", "tracked_deg", "tracked_elevations_deg"} & live.to_json().keys()
    assert live_view.names_to_fit(live, 0, 1) == live.names
    assert len(live_view.names_to_fit(live, 1, 1)) == len(live.names) - 1
    for height in (7, 9, 11):
        lines = live_view.spectrum(live, 80, height)
        assert len(lines) == height
        assert max(map(len, lines)) <= 80
    (marked,) = (line for line in lines[1:] if "+" in line)
    assert float(marked[:4]) == pytest.approx(true[1], abs=9)
    assert (marked.index("+") - 7) / 70 * 180 - 90 == pytest.approx(true[0], abs=4)
    assert marked[marked.index("+") + 1] == "█"


def test_a_virtual_user_stands_clear_of_a_ray_whose_polarizations_cancel(folder, rng):
    kind, _, column = np.indices((2, 3, 4)).reshape(3, -1)
    ray = 10 * (-1) ** kind * np.exp(-1j * np.pi * column * np.sin(np.radians(40)))
    samples = ray[:, None] * complex_normal(rng, 1, 4000) + complex_normal(rng, 24, 4000)
    np.save("x.npy", samples)
    keys = (f"--set={key.replace('__', '.')}={value}" for key, value in PANEL.items())
    cli("import", "x.npy", "--out=x.h5", "--sample-rate=1e6", "--carrier=28e9", *keys)
    (capture,) = testbed.analyze("x.h5", estimators="fml", windows=10).captures
    assert capture.virtual_user.angle_deg == 10
    (found,) = capture.arrivals
    assert (found.azimuth_deg, found.elevation_deg) == pytest.approx((40, 0), abs=0.3)
    assert found.level_db == pytest.approx(20, abs=0.5)
