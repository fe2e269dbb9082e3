"""This benchmark measures time and memory: python -m tests.benchmarks.speed [PART ...]

The parts are `estimators`, `replay`, `blocks`, `length`, `emulator` and `first-run`. A unit is one
eigh of a 32 by 32 Hermitian matrix, timed in the same run.
"""

import json
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np

import analysis
from analysis.numerics import complex_normal, sample_covariance
from testbed.config.sweep import SweepSettings
from testbed.runners.batches import one_blas_thread
from tests.benchmarks.online import run

POOLED = ("fml-pooled", "pbce-pooled", "auto-pooled")
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)
"""


def _unit_s():
    matrix = sample_covariance(complex_normal(np.random.default_rng(0), 32, 64))
    return timeit.timeit(lambda: np.linalg.eigh(matrix), number=500) / 500


def _units(name, frames):
    """Return the units for one block, as the median of many ratios, since the speed varies."""

    def estimate():
        for frame in frames:
            if len(frame) == 1:
                analysis.estimate(frame[0], name, noise_power=1.0)
            else:
                analysis.estimate_slot(frame, name, noise_power=1.0)

    ratios = [timeit.timeit(estimate, number=1) / _unit_s() for _ in range(15)]
    return float(np.median(ratios)) / sum(map(len, frames))


def estimators(place):
    cases = (("pbce-gae", None, 100), ("auto", None, 100), ("auto-pooled", "rays", 10))
    for name, channel, count in cases:
        scenes = (SweepSettings(channel=channel).experiment(rot, 4) for rot in (0, 10, 20))
        each = (_units(name, [one.trial(0, n).snapshots for n in range(count)]) for one in scenes)
        print(f"{name}, units a block at ROT 0, 10 and 20 dB:", *(f"{one:.1f}" for one in each))


def _replayed(place, capture, workers):
    words = "--estimators=ls,fml-pooled,auto-pooled", f"--workers={workers}", "--json"
    return json.loads(run(place, "replay", capture, *words)[0])["estimates_per_s"]


def replay(place):
    run(place, "init", "cell")
    run(place, "calibrate")
    run(place, "capture", "--calibration=cal.h5", "--frames=200", "--seed=1")
    for workers in (1, 2):
        rates = [round(_replayed(place, "run.h5", workers)) for _ in range(3)]
        print(f"Replay with {workers} workers: {rates} blocks a second")


def blocks(place):
    run(place, "init", "cell")
    for count, size in ((24, 384), (106, 1536), (273, 4096)):
        band = f"link.blocks={count}", f"link.fft_size={size}", f"link.cyclic_prefix={size // 4}"
        keys = [f"--set={key}" for key in (*band, f"radio.sample_rate_hz={120e3 * size}")]
        run(place, "calibrate", *keys, f"--out=cal-{count}.h5")
        words = f"--calibration=cal-{count}.h5", f"--frames={4000 // count}", "--seed=1"
        run(place, "capture", *keys, *words, f"--out={count}.h5")
        rate = max(_replayed(place, f"{count}.h5", 1) for _ in range(3))
        frame = [
            SweepSettings(channel="rays", blocks=count).experiment(10, 4).trial(0, 0).snapshots
        ]
        each = {name: round(_units(name, frame), 1) for name in POOLED}
        print(f"{count} blocks: replay {1e3 / rate:.2f} ms a block; units a block {each}")


def _usage(place, *words):
    """Return a command's CPU seconds and most megabytes. Our own child would start at our size."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "testbed", *words]
    printed = subprocess.run(command, cwd=place, capture_output=True, text=True, check=True).stdout
    return [float(word) for word in printed.split()[-2:]]


def length(place):
    """Print the greatest memory of any one process, for a short capture and a long one."""
    run(place, "calibrate")
    run(place, "demo")  # So that no compiler is counted.
    for frames in (200, 2000):
        capture = "capture", "--calibration=cal.h5", f"--frames={frames}", "--seed=1"
        commands = {
            "capture": (*capture, f"--out={frames}.h5"),
            "online": (*capture, "--online", f"--out=online-{frames}.h5"),
            "analyze": ("analyze", f"{frames}.h5"),
            "replay": ("replay", f"{frames}.h5"),
        }
        each = {name: round(_usage(place, *words)[1]) for name, words in commands.items()}
        print(f"{frames} frames, MB: {each}", flush=True)


def emulator(place):
    """Print the emulator's share of a core, from two lengths, so that start-up is left out."""
    run(place, "calibrate")
    words = "capture", "--calibration=cal.h5", "--seed=1"
    short, long = (_usage(place, *words, f"--frames={n}", f"--out={n}.h5") for n in (52, 52 * 31))
    share = (long[0] - short[0]) / 30
    print(f"Emulating, finding and writing 2 million samples a second: {share:.0%} of a core")


def first_run(place):
    os.environ["NUMBA_CACHE_DIR"] = str(place / "cache")
    cold, warm = (run(place, "demo")[1] for _ in range(2))
    del os.environ["NUMBA_CACHE_DIR"]
    print(f"The demo: {cold:.0f} s cold, {warm:.0f} s warm")


if __name__ == "__main__":
    one_blas_thread()
    every = (estimators, replay, blocks, length, emulator, first_run)
    parts = {part.__name__.replace("_", "-"): part for part in every}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as name:
            parts[part](Path(name))
        print(f"A unit took {1e3 * _unit_s():.3f} ms.", flush=True)
