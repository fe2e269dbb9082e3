"""A track must be safe to read while another thread adds checks to it."""

import pickle
import sys

import numpy as np

from calibration import Placement
from calibration.tracking import Check, Track
from tests.calibration.several_angles import Line


def test_a_reader_sees_whole_checks_wherever_it_interrupts_the_writer(rng):
    base = Line(rng, 4).reading(0)
    track, seen = Track(base, Placement()), set()

    def read(frame, event, argument):
        """Runs before every line of `add`, as another thread might."""
        if frame.f_code is not Track.add.__code__:
            return None
        for view in (track, pickle.loads(pickle.dumps(track))):
            change = view.at(99.0)[1]
            flipped = change is not None and bool((change[3] / change[0]).real < 0)
            seen.add((view.checks, len(view.findings), flipped, round(view.drift_deg, 6)))
        return read

    before = sys.gettrace()
    sys.settrace(read)
    try:
        for time_s, sign in enumerate([1, 1, -1]):
            response = base.gain * [1, 1, 1, sign]
            track.add(Check(time_s, response, base.delay_samples, base.mirrored, False))
    finally:
        sys.settrace(before)
    assert seen == {(0, 0, False, 0), (1, 0, False, 0), (2, 0, False, 0), (3, 1, True, 0)}
    np.testing.assert_allclose(track.at(1.5)[1], 1)
