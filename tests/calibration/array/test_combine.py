"""References at several angles must improve a calibration, with honest intervals."""

from dataclasses import replace

import numpy as np
import pytest

from calibration import combine_angles
from tests.calibration.several_angles import FAULTS, Line, trial


@pytest.mark.parametrize("faults", FAULTS.values(), ids=FAULTS)
@pytest.mark.slow
def test_several_angles_are_never_worse_than_one_and_the_intervals_cover(faults):
    outcomes = [trial(seed, faults) for seed in range(8)]
    assert max(one.loss_db for one in outcomes) < 0
    assert not any(one.reordered for one in outcomes)
    # All of one set's errors share that of channel 0, so eight sets scatter widely about 95%.
    assert np.mean([one.phase_coverage for one in outcomes]) > 0.85
    assert np.mean([one.gain_coverage for one in outcomes]) > 0.85


def test_the_intervals_show_what_the_angles_cannot_settle(rng):
    line = Line(rng, 8, offsets=0.02)
    mirrored, spread = (
        np.median(combine_angles(list(map(line.reading, angles))).uncertainty["phase_deg"])
        for angles in ([-30, 30], [-60, -30, 0, 30, 60])
    )
    # Offsets toward broadside turn the phases alike at -30° and 30°, by 6° rms.
    assert spread < 0.5 < 3 < mirrored


@pytest.mark.parametrize(("elements", "count"), [(4, 2), (4, 4), (8, 2), (8, 3), (32, 2)])
def test_phases_that_did_not_hold_never_reorder_channels(rng, elements, count):
    for _ in range(3):
        line, phasors = Line(rng, elements), np.exp(2j * np.pi * rng.random((count, elements)))
        found = combine_angles(list(map(line.reading, np.linspace(-40, 25, count), phasors)))
        assert found.manifold.order.tolist() == list(range(elements))
        assert "disagree" in found.warnings[0]


def test_one_jump_among_many_readings_leaves_the_first_reference(rng):
    line = Line(rng, 32)
    readings = [line.reading(angle) for angle in range(-60, 60, 15)]
    readings.append(line.reading(60, np.where(np.arange(32) == 7, -1, 1)))
    found = combine_angles(readings)
    np.testing.assert_array_equal(found.gain, readings[0].gain)
    assert "on channel 7" in found.warnings[0]


def test_a_warning_is_carried_whatever_its_words(rng):
    first, second = map(Line(rng, 4).reading, (0, 30))
    found = combine_angles([first, replace(second, warnings=("Channel gains were rounded.",))])
    assert found.warnings == ("With the reference at 30°: Channel gains were rounded.",)
