"""The importers' tests share these samples, and these ways to store and read them."""

import json

import h5py
import numpy as np

from analysis.numerics import complex_normal
from captures.importers.opening import open_source
from captures.importers.source import Options

# Multiples of 1/128, which every signed type holds exactly.
SAMPLES = (np.rint(12 * complex_normal(np.random.default_rng(1), 3, 600)) / 128).astype(
    np.complex64
)


def read(paths, **options):
    """Return all the samples of the files, read in two pieces, and their source."""
    with open_source(paths if isinstance(paths, list) else [paths], Options(**options)) as source:
        half = source.length // 2 + 1
        return np.hstack([source.read(0, half), source.read(half, source.length)]), source


def components(samples, component):
    """Return I and Q in turn, as that type stores them."""
    kind, parts = np.dtype(component), np.ascontiguousarray(samples).view(samples.real.dtype)
    half = 2 ** (8 * kind.itemsize - 1)
    scaled = {"f": parts, "i": parts * half, "u": parts * half + half}[kind.kind]
    return scaled.astype(kind)


COLUMNS = components(SAMPLES.T, "<f4")

TYPES = {
    "cf32": "<f4",
    "cf32_be": ">f4",
    "cf64": "<f8",
    "SC16": "<i2",
    "sc16_be": ">i2",
    "sc8": "i1",
    "cu8": "u1",
}


def saved(factory, content):
    """Write the bytes to a new file whose name says nothing, and return its path."""
    path = factory.mktemp("format") / "a.dat"
    path.write_bytes(content)
    return path


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.ascontiguousarray(array.T).view([("real", "<f4"), ("imag", "<f4")])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_sigmf(path, samples, captures=({"core:sample_start": 0},), **whole):
    path.with_suffix(".sigmf-data").write_bytes(components(samples.T, ">i2").tobytes())
    whole = {
        "core:datatype": "ci16_be",
        "core:num_channels": len(samples),
        "core:sample_rate": 2e6,
    } | whole
    path.write_text(json.dumps({"global": whole, "captures": captures}))
    return path
