"""MATLAB's .mat: v5 to v7, which SciPy reads whole, and v7.3, which is HDF5."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from captures.errors import CaptureError
from captures.importers.arrays import Stored, from_arrays
from captures.importers.source import Options, Source

MAX_V5_VALUES = 2**28
MAX_DEPTH = 4


def open_v5(path: Path, options: Options) -> Source:
    from scipy import io

    listed = io.whosmat(path)
    names = [name for name, _, kind in listed if kind not in ("cell", "char", "object", "sparse")]
    if (
        sum(np.prod(shape, dtype=float) for name, shape, _ in listed if name in names)
        > MAX_V5_VALUES
    ):
        raise CaptureError(f"{path} is too large to read whole. In MATLAB, save it with '-v7.3'.")
    arrays: dict[str, Stored] = {}

    def collect(name: str, value: Any, depth: int) -> None:
        if not isinstance(value, np.ndarray) or depth > MAX_DEPTH:
            return
        if value.dtype.names is None:
            arrays[name] = Stored(value.shape, value.dtype, value.__getitem__)
        for field in (value.dtype.names or ()) if value.size == 1 else ():
            collect(f"{name}.{field}", value[field].item(), depth + 1)

    for name, value in io.loadmat(path, variable_names=names).items():
        collect(name, value, 0)
    return from_arrays(path, arrays, options)


def open_v73(path: Path, file: Any, options: Options) -> Source:
    arrays: dict[str, Stored] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and not item.external:
            # MATLAB's axes are the reverse of HDF5's.
            stored = Stored(item.shape[::-1], item.dtype, lambda slices: item[slices[::-1]].T)
            arrays[name.replace("/", ".")] = stored

    file.visititems(collect)
    return from_arrays(path, arrays, options)
