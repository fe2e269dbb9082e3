"""The default rig, online: python -m tests.benchmarks.online [SOAK_MINUTES]

Also offline analysis on one core and on two, and the time that --help takes.
"""

import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support import start


def run(place, *words):
    began = time.perf_counter()
    with start(*words, cwd=place) as process:
        output, errors = process.communicate()
    assert process.returncode == 0, errors
    return output, time.perf_counter() - began


def describe(result):
    return (
        f"{result['frames']} frames, {result['estimates_per_s']:.0f} blocks a second, "
        f"p99 {result['latency_p99_ms']:.1f} ms, {result['skipped']} skipped"
    )


def stolen_s():
    """The time for which a virtual machine's host has kept its cores from it, summed over them."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def rates(place):
    for frames_per_s in (52, 100, 150):
        (place / "testbed.toml").write_text(f"[capture]\nframes_per_s = {frames_per_s}\n")
        words = (
            "capture",
            "--online",
            "--calibration=cal.h5",
            "--duration=15",
            "--seed=1",
            "--json",
        )
        before = stolen_s()
        output, seconds = run(place, *words, f"--out={frames_per_s}.h5")
        stolen = (stolen_s() - before) / seconds / os.cpu_count()
        print(f"Asked for {2 * frames_per_s} blocks a second: {describe(json.loads(output))}")
        print(f"The host took {stolen:.0%} of the cores' time.", flush=True)
    (place / "testbed.toml").unlink()


def cores(place):
    one, two = (run(place, "analyze", "52.h5", f"--workers={count}")[1] for count in (1, 2))
    print(f"Offline: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} times")


def soak(place, minutes):
    words = ("capture", "--online", "--calibration=cal.h5", f"--duration={60 * minutes}", "--json")
    with (place / "log").open("w") as log, start(*words, cwd=place, stderr=log) as process:
        for tenth in range(1, 10):
            time.sleep(6 * minutes)
            resident = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            print(
                f"After {tenth * minutes / 10:g} min: {int(resident[1]) / 1e3:.0f} MB", flush=True
            )
        print("Soak:", describe(json.loads(process.communicate()[0])))


def main(soak_minutes=0.0):
    with tempfile.TemporaryDirectory() as name:
        place = Path(name)
        run(place, "calibrate")
        if soak_minutes:
            soak(place, soak_minutes)
            return
        print(f"--help: {np.median([run(place, '--help')[1] for _ in range(9)]):.2f} s")
        rates(place)
        cores(place)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
