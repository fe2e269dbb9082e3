"""Killing a real capture process, for the test and for the soak run."""

import contextlib
import re
import time

import testbed
from captures import Capture
from tests.support import start, wait_for

CONFIG = (
    "[array]\nelements = 8\n[emulator.scene]\ninterferers = 2\n[capture]\nframes_per_s = 3000\n"
)


def kill_and_check(place, rng):
    """Kill at a random moment after the file appears. Returns how many frames survived."""
    path, seen = place / "run.h5", 0
    (place / "testbed.toml").write_text(CONFIG)
    with start("capture", "--duration", 600, "--seed", 1, cwd=place) as process:
        try:
            wait_for(path.exists)
            for _ in range(rng.integers(3)):
                time.sleep(rng.exponential(0.2))
                with Capture(path) as growing:
                    seen = len(growing)
            time.sleep(rng.uniform(0, 0.02))
        finally:
            process.kill()
        reported = [int(count) for count in re.findall(r"committed: (\d+)", process.stderr.read())]
    found = testbed.inspect(path)
    assert found.frames >= max([seen, *reported])
    assert (found.complete, found.being_written, found.damaged_frames) == (False, False, 0)
    with contextlib.suppress(*[testbed.InputError] * (found.frames == 0)):
        assert testbed.analyze(path, estimators="ls").frames == found.frames
        assert testbed.replay(path, estimators="ls").frames == found.frames
    return found.frames
