"""This module chooses which of a file's named arrays hold the samples, and which the metadata.

The members of a MATLAB cell or struct array are named as MATLAB would: rx{1}, or rx(1).iq.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from captures.errors import CaptureError
from captures.importers.arrays import Stored, array_source
from captures.importers.binary import check_channels
from captures.importers.channels import side_by_side
from captures.importers.checks.pairing import all_pairs, check_not_levels, named_pairs
from captures.importers.sample_types import SampleType
from captures.importers.source import (
    SHOWN_NAMES,
    Options,
    Source,
    listed,
    numeric_key,
    polarizations,
    positive,
)
from captures.layout import Array

#: Shorter real vectors are taken for settings, unless --variable names them.
FEWEST_SAMPLES = 16
_KNOWN_SCALARS = {
    "rate": ("sample_rate_hz", "sample_rate", "samp_rate", "fs"),
    "carrier": ("carrier_hz", "carrier", "center_freq", "fc"),
    "spacing": ("spacing_m",),
}
#: Arrays with these names describe the samples, and so are not missed.
_DESCRIPTION = re.compile(r"positions_m|polarization|(.*\.)?(t|t_\w+|time\w*)", re.I)
Arrays = Mapping[str, Stored]


def _whole_name(name: str) -> str:
    """Return the name of the cell or struct array that a member belongs to."""
    return re.sub(r"\{\d+\}|\(\d+\)", "", name)


def _numbered(names: Sequence[str], arrays: Arrays) -> list[list[str]]:
    """Return the families of vectors of one shape, whose names differ only in a number."""
    families: dict[object, list[str]] = {}
    for name in sorted(names, key=numeric_key):
        if arrays[name].is_vector:
            families.setdefault((*numeric_key(name)[::2], arrays[name].shape), []).append(name)
    return [family for family in families.values() if len(family) > 1]


def _choices(arrays: Arrays) -> dict[str, list[str]]:
    """Return each complex choice for --variable, with the arrays that it stands for."""
    choices: dict[str, list[str]] = {}
    for name, array in arrays.items():
        if array.is_complex:
            choices.setdefault(_whole_name(name) if array.is_vector else name, []).append(name)
    return choices


def _real_choices(arrays: Arrays) -> dict[str, list[str]]:
    """Return each choice for --variable among real arrays that look like I and Q."""
    real = [n for n, a in arrays.items() if not a.is_complex and a.size >= FEWEST_SAMPLES]
    real.sort(key=numeric_key)
    by_shape: dict[object, list[str]] = {}
    for i, q in named_pairs(real):
        if arrays[real[i]].shape == arrays[real[q]].shape:
            together = arrays[real[i]].shape if arrays[real[i]].is_vector else i
            by_shape.setdefault(together, []).extend((real[i], real[q]))
    found = list(by_shape.values()) or [f for f in _numbered(real, arrays) if len(f) % 2 == 0]
    found = found or [[name] for name in real if arrays[name].shape[1:] == (2,)]
    return {",".join(names): names for names in found}


def _listed(arrays: Arrays) -> str:
    """Return the sentences that tell the user what --variable could be."""
    choices = _choices(arrays) | _real_choices(arrays)
    shown = list(choices.items())[:SHOWN_NAMES]
    listing = ", ".join(f"{name} {arrays[own[0]].shape}" for name, own in shown)
    text = f"Choose with --variable, from: {listing}."
    families = _numbered([name for name in choices if name in arrays], arrays)
    if families:
        text += f" For one variable a channel, give --variable {','.join(families[0])}."
    return text


def _named(path: Path, arrays: Arrays, wanted: str) -> list[str]:
    """Return the arrays that one name in --variable stands for. An exact match counts first."""
    exact = [name for name in arrays if wanted in (name, _whole_name(name))]
    folded = [n for n in arrays if wanted.lower() in (n.lower(), _whole_name(n).lower())]
    found = exact or (folded if len(set(map(_whole_name, folded))) == 1 else [])
    if not found:
        raise CaptureError(f"{path} has no array of samples named {wanted!r}. {_listed(arrays)}")
    return found


def _choose(path: Path, arrays: Arrays, options: Options) -> list[str]:
    """Return the names of the arrays that hold the samples, and refuse if that is ambiguous."""
    choices = _choices(arrays)
    plain = [name for name in choices if name == _whole_name(name) and name in arrays]
    if len(plain) == 1 and not arrays[plain[0]].is_vector:
        choices = {plain[0]: plain}
    if len(choices) < 2 and all(len(o) == 1 and arrays[o[0]].is_vector for o in choices.values()):
        choices |= _real_choices(arrays)
    if options.variables and arrays and "" not in arrays:
        wanted = [str(options.variable)] if options.variable in arrays else options.variables
        if choices or len(wanted) > 1:
            return [name for one in wanted for name in _named(path, arrays, one)]
    if not choices:
        raise CaptureError(
            f"{path} holds no array of complex samples. Save them as one complex array, elements "
            "by samples, or as two real arrays named I and Q."
        )
    if len(choices) > 1:
        raise CaptureError(f"{path} holds several arrays. {_listed(arrays)}")
    return next(iter(choices.values()))


def _from_parts(real: Stored, imaginary: Stored) -> Stored:
    """Return one complex array made of two real ones."""

    def take(slices: tuple[slice, ...]) -> Array:
        i, q = (SampleType(part.dtype).scale(part.take(slices)) for part in (real, imaginary))
        return np.stack([i, q], axis=-1).view(np.complex64)[..., 0]

    return Stored(real.shape, np.dtype(np.complex64), take)


def _column(array: Stored, column: int) -> Stored:
    wanted = slice(column, column + 1)
    return Stored(array.shape[:1], array.dtype, lambda rows: array.take((*rows, wanted))[:, 0])


def _as_complex(path: Path, arrays: Arrays, names: Sequence[str]) -> tuple[Arrays, list[str]]:
    """Return the chosen arrays with real ones paired, and a notice if only order pairs them."""
    if len(set(names)) < len(names):
        raise CaptureError("--variable names an array twice. Name each once.")
    real = all(arrays[name].is_real for name in names)
    by_name = real and 2 * len(named_pairs(names)) == len(names)
    if not by_name and all(arrays[name].is_complex for name in names):
        return {name: arrays[name] for name in names}, []
    if real and not by_name and all(arrays[name].shape[1:] == (2,) for name in names):
        return {n: _from_parts(_column(arrays[n], 0), _column(arrays[n], 1)) for n in names}, []
    if real and len(names) % 2 == 0:
        pairs = [(names[i], names[q]) for i, q in all_pairs(names)]
        if all(arrays[i].shape == arrays[q].shape for i, q in pairs):
            notice = (
                f"The real arrays in {path} are taken as I and Q in turn: {', '.join(names)}. "
                "For another order, list them with --variable."
            )
            paired = {f"{i} and {q}": _from_parts(arrays[i], arrays[q]) for i, q in pairs}
            return paired, [] if by_name else [notice]
    raise CaptureError(
        f"In {path}, {', '.join(names[:SHOWN_NAMES])} is neither complex arrays, nor real pairs "
        f"of I and Q with one shape. {_listed(arrays)}"
    )


def _positions(arrays: Arrays, spacing_m: float | None, elements: int) -> Array | None:
    """Return (elements, 3) metres from the file's `positions_m`, or else from its spacing."""
    stored = arrays.get("positions_m")
    if stored is not None and stored.is_real and stored.shape == (elements, 3):
        return stored.take((slice(None),) * 2).astype(float)
    return np.outer(np.arange(elements) * spacing_m, [1, 0, 0]) if spacing_m else None


def _polarization(arrays: Arrays, elements: int) -> Array | None:
    """Return the file's `polarization`, if that is 0 or 1 for each element."""
    stored = arrays.get("polarization")
    if stored is None or not stored.is_real or stored.size != elements:
        return None
    return polarizations(stored.take((slice(None),) * len(stored.shape)), elements)


def _scalar(arrays: Arrays, names: Sequence[str]) -> float | None:
    """Return the first real scalar with one of these names, in any case, if it is positive."""
    scalars = {name.lower(): a for name, a in arrays.items() if a.is_real and a.size == 1}
    found = next((scalars[name] for name in names if name in scalars), None)
    return None if found is None else positive(found.take((slice(None),) * len(found.shape)))


def _left_out(path: Path, arrays: Arrays, used: Sequence[str]) -> list[str]:
    """Return a notice that names the unused arrays which are large enough to be samples."""
    names = [
        f"{name} {array.shape}"
        for name, array in arrays.items()
        if array.size >= FEWEST_SAMPLES and array.dtype.kind not in "US"
        if name not in used and not _DESCRIPTION.fullmatch(name)
    ]
    notice = (
        f"The samples of {path} are taken from {listed(used)}. These arrays are left out: "
        f"{listed(names)}. Choose with --variable."
    )
    return [notice] if names else []


def from_arrays(path: Path, arrays: Arrays, options: Options) -> Source:
    """Return the samples among a file's arrays as a source.

    Scalars with the usual names, such as fs and fc, count as metadata.
    """
    known = {what: _scalar(arrays, names) for what, names in _KNOWN_SCALARS.items()}
    numbers = {n: a for n, a in arrays.items() if a.size > 1 and (a.is_real or a.is_complex)}
    used = _choose(path, numbers, options)
    chosen, notices = _as_complex(path, numbers, used)
    real = [name for name in used if numbers[name].is_real]
    named_iq = 2 * len(named_pairs(real)) == len(real)
    if not options.force:
        check_not_levels([n for n in real if not numbers[n].is_complex], path, named_iq=named_iq)
        check_not_levels([field for n in used for field in numbers[n].dtype.names or ()], path)
    notices += [] if options.variables else _left_out(path, arrays, used)
    check_channels(len(chosen), path)
    origins = {name: f"{path}, {name}" if len(chosen) > 1 else str(path) for name in chosen}
    source = side_by_side([array_source(origins[n], a, options) for n, a in chosen.items()])
    return replace(
        source,
        notices=(*notices, *source.notices),
        paired_by_order=not named_iq,
        sample_rate_hz=known["rate"],
        positions_m=_positions(arrays, known["spacing"], len(source.channel_names)),
        polarization=_polarization(arrays, len(source.channel_names)),
        segments=tuple(replace(one, carrier_hz=known["carrier"]) for one in source.segments),
    )
