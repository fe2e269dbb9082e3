"""This importer reads MATLAB's .mat: v5 to v7 through SciPy, and v7.3, which is HDF5."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from captures.errors import CaptureError
from captures.importers.arrays import Stored
from captures.importers.source import Options, Source
from captures.importers.variables import from_arrays
from captures.layout import MAX_ELEMENTS, Array

#: A file before v7.3 is read whole, so these bound the memory.
MAX_V5_VALUES, MAX_V5_BYTES = 2**28, 2**31
#: Cell arrays and structs are followed this deep, so that a file that refers to itself ends.
MAX_DEPTH = 4
#: In v7.3 a reference counts as this many groups, since each level may have `MAX_MEMBERS` of them.
REFERENCE_DEPTH = 3
#: A cell or struct array may have an I and a Q for each element. Larger ones are not opened.
MAX_MEMBERS = 2 * MAX_ELEMENTS


def _leaves(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Array]]:
    """Yield each plain array in a variable, named as MATLAB would index it."""
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield name, value
    elif value.size > MAX_MEMBERS or depth == MAX_DEPTH:
        yield name, np.empty(value.shape, object)  # It is listed among what is left out.
    else:
        for place, member in enumerate(value.ravel(order="F"), start=1):
            if value.dtype.names is None:
                yield from _leaves(f"{name}{{{place}}}", member, depth + 1)
            for field in value.dtype.names or ():
                whole = f"{name}({place})" if value.size > 1 else name
                yield from _leaves(f"{whole}.{field}", member[field], depth + 1)


def _load(path: Path, names: list[str], **how: bool) -> dict[str, Array]:
    """Read those variables, and return their plain arrays by name. `how` goes to `loadmat`."""
    from scipy import io

    loaded = io.loadmat(path, variable_names=names, **how) if names else {}
    return dict(leaf for name, value in loaded.items() for leaf in _leaves(name, value))


def _in_class(value: Array, kind: np.dtype[Any]) -> Stored:
    """Return the array in its MATLAB class, `kind`.

    Only an integer class has a full scale, and SciPy gives the type that MATLAB packed into.
    """
    if value.dtype.kind == "c" and kind.kind in "iu":
        pair = np.dtype([("real", kind), ("imag", kind)])

        def take(slices: tuple[slice, ...]) -> Array:
            parts = np.stack([value[slices].real, value[slices].imag], axis=-1)
            return parts.astype(kind, order="C").view(pair)[..., 0]

        return Stored(value.shape, pair, take)
    if value.dtype.kind in "iu":
        return Stored(value.shape, kind, lambda slices: value[slices].astype(kind))
    return Stored(value.shape, value.dtype, value.__getitem__)


def open_v5(path: Path, options: Options) -> Source:
    """Open a file of v5 to v7, which is read into memory whole."""
    from scipy import io

    try:
        listed = [one for one in io.whosmat(path) if one[2] not in ("char", "object", "sparse")]
    except io.matlab.MatReadError as error:
        raise CaptureError(f"{path} is damaged ({error}). Copy or save it again.") from error
    values = sum(np.prod(shape, dtype=float) for _, shape, _ in listed)
    if values > MAX_V5_VALUES or path.stat().st_size > MAX_V5_BYTES:
        raise CaptureError(f"{path} is too large to read whole. In MATLAB, save it with '-v7.3'.")
    with warnings.catch_warnings():  # Reading by class drops imaginary parts, and says so.
        warnings.simplefilter("ignore")
        nested = [name for name, _, kind in listed if kind in ("cell", "struct")]
        classes = {name: a.dtype for name, a in _load(path, nested, mat_dtype=True).items()}
    for name, _, kind in listed:
        classes[name] = np.dtype(kind if "int" in kind else bool if kind == "logical" else float)
    loaded = _load(path, [name for name, _, _ in listed])
    return from_arrays(path, {n: _in_class(a, classes[n]) for n, a in loaded.items()}, options)


def _datasets(name: str, item: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield each numeric dataset under an HDF5 item, named as MATLAB would index it."""
    if depth > 2 * MAX_DEPTH:
        return
    if isinstance(item, h5py.Group):
        for key in item:
            if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                yield from _datasets(f"{name}.{key}" if name else key, item[key], depth + 1)
    elif not isinstance(item, h5py.Dataset) or item.external:
        return
    elif h5py.check_ref_dtype(item.dtype) is None:
        if item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
            yield name, item
    elif item.size > MAX_MEMBERS:
        yield name, item  # It is listed among what is left out.
    else:
        # A cell refers to its members. So does each field of a struct array, which has no class.
        whole, dot, field = name.rpartition(".")
        is_field = dot and "MATLAB_class" not in item.attrs
        for place, reference in enumerate(np.ravel(item[()]), start=1):
            own = f"{whole}({place}).{field}" if is_field else f"{name}{{{place}}}"
            yield from _datasets(own, item.file[reference], depth + REFERENCE_DEPTH)


def open_v73(path: Path, file: Any, options: Options) -> Source:
    """Return the samples of a v7.3 file, which is open in h5py as `file`."""

    def stored(item: Any) -> Stored:
        # MATLAB's axes are the reverse of HDF5's.
        return Stored(item.shape[::-1], item.dtype, lambda slices: item[slices[::-1]].T)

    return from_arrays(path, {name: stored(item) for name, item in _datasets("", file)}, options)
