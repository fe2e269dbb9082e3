"""Kill captures at random moments: python -m tests.benchmarks.kills [COUNT]"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.testbed.kills import kill_and_check


def main(count=200):
    logging.disable(logging.WARNING)
    rng, survived = np.random.default_rng(0), []
    for _ in range(count):
        with tempfile.TemporaryDirectory() as place:
            survived.append(kill_and_check(Path(place), rng))
    print(f"{count} kills, after {min(survived)} to {max(survived)} frames: nothing was lost")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
