"""Writing speed, and time and memory against file size: python -m tests.benchmarks.files"""

import io
import os
import subprocess
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from analysis.numerics import complex_normal
from captures import Frame, Header
from captures.writer import CaptureWriter
from tests.captures import recorders
from tests.support import start

FRAMES = 1500
SHAPE = (32, 1216)


def bare(path, samples):
    with h5py.File(path, "x", libver="latest") as file:
        stored = file.create_dataset(
            "samples",
            (0, *SHAPE),
            np.complex64,
            maxshape=(None, *SHAPE),
            chunks=(1, *SHAPE),
            fletcher32=True,
        )
        for index in range(FRAMES):
            stored.resize(index + 1, axis=0)
            stored[index] = samples


def ours(path, samples):
    with CaptureWriter(path, Header("recording", *SHAPE, 1e6, 1e9, 0.1)) as writer:
        for _ in range(FRAMES):
            writer.append(Frame(samples))


def writing(place):
    samples = complex_normal(np.random.default_rng(0), *SHAPE).astype(np.complex64)
    rates = {bare: [], ours: []}
    for write in (bare, ours) * 5:
        began = time.perf_counter()
        write(place / "a.h5", samples)
        rates[write].append(FRAMES * samples.nbytes / 1e6 / (time.perf_counter() - began))
        (place / "a.h5").unlink()
    theirs, own = (np.median(rates[write]) for write in (bare, ours))
    print(f"Writing: {own:.0f} MB/s, bare h5py {theirs:.0f} MB/s: {own / theirs:.0%}", flush=True)


def measured(place, *words):
    began = time.perf_counter()
    process = start(*words, cwd=place, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    seconds = time.perf_counter() - began
    return f"{words[0]} {words[-1]} {seconds:.1f} s, {usage.ru_maxrss / 1e3:.0f} MB"


def scaling(place, megabytes):
    rng = np.random.default_rng(0)
    with (place / "raw.cf32").open("wb") as file:
        for _ in range(megabytes // 8):
            file.write(rng.standard_normal(2_000_000, np.float32))
    rig = ("--channels=8", "--sample-rate=1e6", "--carrier=1e9")
    steps = [
        ("import", "raw.cf32", *rig, "--out=a.h5"),
        ("analyze", "a.h5", f"--windows={5 * megabytes}", "--estimators=pbce-gae"),
        *[("export", "a.h5", f"--out=a.{ending}") for ending in ("npy", "sigmf", "mat")],
    ]
    print(f"{megabytes} MB:", "; ".join(measured(place, *step) for step in steps), flush=True)


def formats(place, megabytes):
    samples = 0.1 * complex_normal(np.random.default_rng(0), 4, 31250).astype(np.complex64)
    data, text = samples.T.tobytes(), io.BytesIO()
    np.savetxt(text, np.frombuffer(data, "<f4").reshape(-1, 8)[:13000], "%.6f", ",")
    parts = {
        "a.wav": (recorders.wav(b"", 8, 4, code=3, form="killed"), data),
        "a.iqf": (b"", recorders.iqf(samples, 0)),
        "a.meta": (b"", recorders.meta_header(len(data), 0, 32) + data),
        "a.csv": (b"", text.getvalue()),
    }
    for name, (head, megabyte) in parts.items():
        with (place / name).open("wb") as file:
            file.writelines([head, *[megabyte] * megabytes])
        flags = ("--sample-rate=1e6", "--carrier=1e9", f"--out={name}.h5")
        print(f"{megabytes} MB:", measured(place, "import", name, *flags), flush=True)


def main():
    sizes = ((scaling, 200), (scaling, 2000), (formats, 20), (formats, 200))
    for benchmark, *arguments in ((writing,), *sizes):
        with tempfile.TemporaryDirectory() as place:
            benchmark(Path(place), *arguments)


if __name__ == "__main__":
    main()
