"""The health check's false alarms and added time: python -m tests.benchmarks.health [SCENES]

With TESTBED_DATA, the measured recordings are checked too.
"""

import logging
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import testbed
from captures import Capture
from testbed.capture_calibration import track_of
from testbed.feedback import Warnings
from testbed.receiver.frames import check_health
from testbed.runners.batches import one_blas_thread
from tests.benchmarks.wrong_model import _first_array
from tests.damage import check, plain, sound_scene
from tests.recordings import REFERENCE_SPAN, TARGET_SPAN, listing
from tests.support import rig


def alarms(name, recordings):
    found = [{one.kind for one in check(samples).faults} for samples in recordings]
    kinds = Counter(kind for one in found for kind in one)
    alarmed = [index for index, one in enumerate(found) if one]
    print(f"{name}: {len(alarmed)} of {len(found)} have findings {dict(kinds)} {alarmed[:20]}")


def measured(data):
    whole = [np.array([np.fromfile(file, "<c8") for file in files]) for _, files in listing(data)]
    for name, span in (("references", REFERENCE_SPAN), ("targets", TARGET_SPAN)):
        alarms(f"Measured {name}", (samples[:, slice(*span)] for samples in whole))
    alarms("hhi-16", [_first_array(data / "recordings/hhi-16/rxData_QPSK_alltx_converted.bin").T])


def added_time(name, path):
    for estimators in (None, "fml"):
        began = time.process_time()
        testbed.analyze(path, estimators=estimators)
        whole = time.process_time() - began
        with Capture(path) as capture:
            track, began = track_of(capture, None, False, Warnings()), time.process_time()
            check_health(capture, track)
            own = time.process_time() - began
        added = f"{1e3 * own:.0f} ms, which adds {own / (whole - own):.1%}"
        print(f"{name}, {estimators or 'the usual estimators'}: {added}", flush=True)


def main():
    logging.disable(logging.WARNING)
    one_blas_thread()
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    alarms("Seeded scenes", (sound_scene(np.random.default_rng(seed)) for seed in range(count)))
    if os.environ.get("TESTBED_DATA"):
        measured(Path(os.environ["TESTBED_DATA"]))
    with tempfile.TemporaryDirectory() as name:
        place, config = Path(name), rig()
        testbed.calibrate(config, place / "cal.h5")
        testbed.capture(config, place / "run.h5", calibration=place / "cal.h5", frames=10, seed=1)
        testbed.analyze(place / "run.h5")  # This loads the compiled code.
        added_time("10 frames", place / "run.h5")
        np.save(place / "x.npy", plain(np.random.default_rng(1), length=2**18).astype("c8"))
        testbed.import_recording(
            place / "x.npy", place / "x.h5", sample_rate_hz=1e6, carrier_hz=2.4e9
        )
        added_time("A recording of 4 x 2^18", place / "x.h5")


if __name__ == "__main__":
    main()
