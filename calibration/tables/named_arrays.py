"""This module reads the named arrays in a NumPy, MATLAB or HDF5 file, and unpickles nothing."""

import math
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.lib import format as npy

from analysis.mat_files import mat_damage
from calibration.errors import CalibrationError
from calibration.hdf5_file import check_table

#: A complex number in double precision takes so many bytes.
VALUE_BYTES = 16
#: A file with more values is refused before it is read, since these already take 256 MB.
MAX_FILE_VALUES = 2**24
MAX_FILE_BYTES = VALUE_BYTES * MAX_FILE_VALUES
RESPONSES = "table of responses"


def _check_size(shapes: Iterable[tuple[int, ...]], path: Path) -> None:
    """Refuse a file whose arrays of these shapes would take too much memory."""
    if sum(map(math.prod, shapes)) > MAX_FILE_VALUES:
        raise CalibrationError(
            f"{path} holds over {MAX_FILE_VALUES} numbers. Save the table and its angles alone."
        )


def _npy_shape(stream: IO[bytes], path: Path) -> tuple[int, ...]:
    """Return the shape in an .npy header, with one more axis for the size of a wide item."""
    first = npy.read_magic(stream)[0] == 1
    shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if kind.hasobject:
        raise CalibrationError(
            f"{path} holds pickled objects, which are never loaded. Save plain arrays."
        )
    return (*shape, -(-kind.itemsize // VALUE_BYTES))


def _whole_array(stream: IO[bytes], path: Path) -> Any:
    """Return the array in an .npy stream, and refuse if anything follows it."""
    array = npy.read_array(stream, allow_pickle=False)
    if stream.read(1):
        raise CalibrationError(
            f"{path} has more bytes after its array of shape {array.shape}. Its header is wrong, "
            "or several arrays were saved in turn. Save them by name, with numpy.savez."
        )
    return array


def _read_npy(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        _check_size([_npy_shape(stream, path)], path)
        stream.seek(0)
        return {"responses": _whole_array(stream, path)}


def _read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        _check_size((_npy_shape(archive.open(name), path) for name in names), path)
        return {name[:-4]: _whole_array(archive.open(name), path) for name in names}


def _read_hdf5(path: Path, is_matlab: bool) -> dict[str, Any]:
    """Return the datasets of an HDF5 or MATLAB v7.3 file, with its format and version."""
    found: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not (name[0] == "#" or item.external):
            found[name] = item

    if not is_matlab:
        check_table(path)
    with h5py.File(path, "r") as file:
        file.visititems(collect)
        _check_size((item.shape or () for item in found.values()), path)
        arrays = {
            name: np.asarray(item[()])
            for name, item in found.items()
            if item.attrs.get("MATLAB_class") not in (b"char", "char")  # Text is stored as numbers.
        }
        stamp = {key: np.asarray(file.attrs.get(key, "")) for key in ("format", "version")}
    for name, value in arrays.items():
        whole = (
            value["real"] + 1j * value["imag"] if value.dtype.names == ("real", "imag") else value
        )
        arrays[name] = whole.T if is_matlab else whole  # MATLAB's axes are the reverse of HDF5's.
    return stamp | arrays


def _read_mat(path: Path) -> dict[str, Any]:
    """Return the arrays of a MATLAB file older than v7.3, and the fields of its structures."""
    from scipy import io

    if damage := mat_damage(path):
        raise CalibrationError(damage)
    _check_size((shape for _, shape, _ in io.whosmat(path, appendmat=False)), path)
    arrays: dict[str, Any] = {}
    for name, value in io.loadmat(path, appendmat=False).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            arrays |= {f"{name}/{key}": np.asarray(value[key].item()) for key in value.dtype.names}
        elif isinstance(value, np.ndarray):
            arrays[name] = value
    return arrays


def holds_arrays(path: Path, what: str) -> bool:
    """Tell whether a file is NumPy's, MATLAB's or HDF5, and not text. Refuse a missing one."""
    try:
        if not path.is_file():
            raise CalibrationError(f"There is no {what} {path}. Check the name.")
        with path.open("rb") as stream:
            start = stream.read(8)
    except OSError as error:
        raise CalibrationError(f"{path} cannot be read: {error.strerror}. Check it.") from error
    marks = (b"\x93NUMPY", b"PK\3\4", b"MATLAB ", b"\x89HDF")
    return start.startswith(marks) or path.suffix.lower() in (".mat", ".npz", ".npy")


def read_arrays(path: Path, what: str = RESPONSES) -> dict[str, Any]:
    """Return a file's arrays by name. A field of a structure or a group is `group/field`.

    what: what to call the file in a message.
    """
    if not path.is_file():
        raise CalibrationError(f"There is no {what} {path}. Check the name.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise CalibrationError(
            f"{path} is over {MAX_FILE_BYTES >> 20} MB. Save the table and its angles alone."
        )
    try:
        with path.open("rb") as stream:
            start = stream.read(6)
        if start == b"\x93NUMPY":
            return _read_npy(path)
        if start.startswith(b"PK"):
            return _read_npz(path)
        return _read_hdf5(path, start == b"MATLAB") if h5py.is_hdf5(path) else _read_mat(path)
    except CalibrationError:
        raise
    except Exception as error:  # Each library has many ways to report a damaged file.
        other = "one that `testbed calibrate --table` wrote" if what == RESPONSES else "a CSV file"
        raise CalibrationError(
            f"{path} cannot be read as a {what}. Give a whole .npy, .npz or .mat file, or {other}."
        ) from error
