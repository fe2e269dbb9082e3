"""This module reads the user's own paths, as a ray tracer or a channel sounder gives them."""

import math
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.errors import AnalysisError
from analysis.mat_files import mat_damage
from analysis.numerics import ComplexArray, RealArray, power
from analysis.simulation.channels.link import Link, Toward, scattered_dopplers

SUFFIXES = (".npz", ".mat")
ARRAYS = ("gains", "delays_s")
#: A larger array is refused before it is read. This many complex values take 256 MB.
MAX_VALUES = 2**24
#: Every path costs time in every frame, so a link may have only so many.
MAX_PATHS = 1024
#: An echo this late has gone 30 km, so the delays are more likely in another unit.
MAX_DELAY_S = 1e-4
#: Real gains of one sign that are mostly past this size are levels in dB, and not amplitudes.
LEAST_DECIBELS = 3
_SHAPES = "Save gains as (links, elements, paths) and delays_s as (links, paths)."


@dataclass(frozen=True, eq=False)
class PathFile:
    """A PathFile is a channel model that draws its links from those of a file.

    The gains hold the array's response already, so the bearings and the array are not used.

    gains: (links, elements, paths), each link of unit power.
    delays_s: (links, paths), counted from each link's first path.
    """

    path: Path
    gains: ComplexArray
    delays_s: RealArray

    @property
    def elements(self) -> int:
        return int(self.gains.shape[1])

    def check_elements(self, elements: int, setting: str) -> None:
        """Refuse an array of another size. `setting` names the key that sets that size."""
        if elements != self.elements:
            raise AnalysisError(
                f"{self.path} holds paths to {self.elements} elements, and {setting} is "
                f"{elements}. Set it to {self.elements}, or check the order of the axes. {_SHAPES}"
            )

    def draw(
        self,
        rng: np.random.Generator,
        toward: Toward,
        user_bearing_deg: float | None,
        bearings_deg: RealArray,
    ) -> list[Link]:
        """Return links of the file in a random order, the user's first.

        Links are repeated only if there are too few, and the user's only if it is the only one.
        """
        order = rng.permutation(len(self.gains))
        others = np.resize(order[1:] if len(order) > 1 else order, len(bearings_deg))
        paths = self.delays_s.shape[1]
        return [
            Link(self.gains[n, :, :, None], self.delays_s[n], scattered_dopplers(rng, paths, 1))
            for n in (order[0], *others)
        ]


def _check_listing(path: Path, shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse a file by its arrays' names and sizes, before any of them is read."""
    for name in ARRAYS:
        if name not in shapes:
            held = ", ".join(list(shapes)[:8]) or "nothing"
            raise AnalysisError(f"{path} has no array named {name}; it holds {held}. {_SHAPES}")
        if math.prod(shapes[name]) > MAX_VALUES:
            raise AnalysisError(f"{name} in {path} has over {MAX_VALUES} values. Keep fewer links.")
    for name, shape in shapes.items():
        if shape == shapes["gains"] and re.search("phase|imag", name, re.I):
            raise AnalysisError(
                f"{name} in {path} would be left out. Save the phases within complex gains."
            )


def _read_npz(path: Path) -> list[Any]:
    shapes, form = {}, np.lib.format
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                old = form.read_magic(member) == (1, 0)
                read = form.read_array_header_1_0 if old else form.read_array_header_2_0
                shapes[name.removesuffix(".npy")] = read(member)[0]
    _check_listing(path, shapes)
    arrays = []
    with zipfile.ZipFile(path) as archive:
        for name in ARRAYS:
            with archive.open(f"{name}.npy") as member:
                arrays.append(form.read_array(member, allow_pickle=False))
                if member.read(1):
                    raise AnalysisError(
                        f"{name} in {path} is longer than its shape. Save it again."
                    )
    return arrays


def _read_mat(path: Path) -> list[Any]:
    import h5py
    from scipy import io

    if damage := mat_damage(path):
        raise AnalysisError(damage)
    if not h5py.is_hdf5(path):
        _check_listing(path, {name: shape for name, shape, _ in io.whosmat(path)})
        arrays = io.loadmat(path, variable_names=ARRAYS)
        return [arrays[name] for name in ARRAYS]
    with h5py.File(path) as file:  # MATLAB's v7.3, whose axes are the reverse of HDF5's.
        _check_listing(path, {k: v.shape for k, v in file.items() if isinstance(v, h5py.Dataset)})
        stored = [file[name][()].T for name in ARRAYS]
    return [one["real"] + 1j * one["imag"] if one.dtype.names else one for one in stored]


def _read(path: Path) -> tuple[ComplexArray, RealArray]:
    """Return the gains and the delays as they are stored."""
    if not path.is_file():
        raise AnalysisError(f"The file of paths {path.absolute()} does not exist. Check the name.")
    try:
        gains, delays = (_read_npz if path.suffix.lower() == ".npz" else _read_mat)(path)
        return gains.astype(complex, casting="same_kind"), delays.astype(float, casting="same_kind")
    except AnalysisError:
        raise
    except Exception as error:  # The three readers raise a dozen kinds for a damaged file.
        raise AnalysisError(
            f"{path} cannot be read as complex gains and real delays_s. Save both as plain "
            "arrays of numbers, with numpy.savez or MATLAB's save."
        ) from error


def _with_all_axes(
    path: Path, gains: ComplexArray, delays: RealArray
) -> tuple[ComplexArray, RealArray]:
    """Return both arrays with the axes restored that a single link or path may have lost."""
    shapes = f"In {path}, gains has shape {gains.shape} and delays_s has {delays.shape}."
    if gains.ndim == 2 and delays.shape == (len(gains), 1):  # MATLAB drops a last axis of 1.
        gains = gains[:, :, None]
    elif gains.ndim == 2 and delays.shape in (gains.shape[1:], (1, gains.shape[1])):
        gains, delays = gains[None], delays.reshape(1, -1)
    if gains.ndim != 3 or delays.shape != gains.shape[::2] or not gains.size:
        raise AnalysisError(f"{shapes} {_SHAPES}")
    if gains.shape[2] > MAX_PATHS:
        raise AnalysisError(f"{shapes} Keep the strongest {MAX_PATHS} paths or fewer.")
    return gains, delays


def load_paths(path: Path) -> PathFile:
    """Read the links in an .npz or .mat file.

    Path loss and time of flight are taken out, as power control and timing advance would do.
    """
    gains, delays = _with_all_axes(path, *_read(path))
    used = np.asarray(gains.any(axis=1))
    for name, sound in (
        ("gains", np.isfinite(gains).all(axis=1)),
        ("delays_s", np.isfinite(delays) | ~used),
    ):
        if not sound.all():
            link, number = np.argwhere(~sound)[0]
            raise AnalysisError(
                f"{name} in {path} is NaN or infinite at link {link}, path {number} (counted "
                "from 0). Give an unused path a gain of 0."
            )
    if not used.any():
        raise AnalysisError(f"Every gain in {path} is 0. Save at least one link that has a path.")
    levels = gains.real[gains != 0]
    if (
        not gains.imag.any()
        and np.ptp(np.sign(levels)) == 0
        and abs(np.median(levels)) > LEAST_DECIBELS
    ):
        raise AnalysisError(
            f"gains in {path} is real and around {np.median(levels):.0f}, like levels in dB. Save "
            "complex amplitudes: 10^(dB / 20) times exp(i phase)."
        )
    if (latest := np.abs(delays[used]).max()) > MAX_DELAY_S:
        raise AnalysisError(
            f"delays_s in {path} reaches {latest:g}, and the limit is {MAX_DELAY_S:g} s. Give the "
            "delays in seconds, not in nanoseconds, microseconds or samples."
        )
    gains, delays, used = (one[used.any(axis=1)] for one in (gains, delays, used))
    first = np.where(used, delays, np.inf).min(axis=1, keepdims=True)
    gains /= np.abs(gains).max(axis=(1, 2), keepdims=True)  # So that squaring cannot overflow.
    gains /= np.sqrt(power(gains).sum(axis=2).mean(axis=1))[:, None, None]
    return PathFile(path, gains, np.where(used, delays - first, 0.0))
