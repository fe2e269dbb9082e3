"""This module has the names and types in a capture, which docs/file-format.md describes."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

FORMAT = "sdr-testbed capture"
VERSION = 4
#: This key marks a frequency-selective scene's truth, which has no `signatures` or `user_channel`.
PATH_GAINS = "path_gains"
#: Under this key the truth lists the rays of an array whose positions fill a grid.
GRID_PHASE_SHIFTS = "grid_phase_shifts"
MAX_ELEMENTS = 256
#: A frame holds at most this many elements times samples, which is 128 MB.
MAX_FRAME_VALUES = 2**24

Array: TypeAlias = NDArray[Any]
#: A Record is one HDF5 group: arrays are its datasets, and numbers and text are its attributes.
Record: TypeAlias = Mapping[str, Any]

FRAME_ROW = np.dtype(
    [
        ("time_s", "<f8"),
        ("start_sample", "<i8"),
        ("length", "<i8"),
        ("frequency_offset_hz", "<f8"),
        ("timing_offset_samples", "<f8"),
        ("clipped", "<i8"),
        ("overflow", "?"),
        ("reference", "?"),
    ]
)
#: The `name` of the waveform whose frames are numbered slots.
NR = "nr"
#: A release that reads only version 3 would ignore these keys of that waveform, and misread it.
LATER_NR_KEYS = frozenset(
    {"mapping", "first_symbol", "symbols", "dmrs_first_position", "phase_term_hz"}
    | {"n_scid", "dmrs_scrambling_id", "data_scrambling_id"}
)
SLOT_ROW = np.dtype([*FRAME_ROW.descr, ("slot", "<i8")])
EVENT_ROW = np.dtype([("time_s", "<f8"), ("frame", "<i8"), ("kind", "S24")])


def check_row(elements: int) -> np.dtype[Any]:
    """Return the type of a row of `checks`, for that many channels."""
    return np.dtype(
        [
            ("time_s", "<f8"),
            ("response", "<c16", (elements,)),
            ("delay_samples", "<f8", (elements,)),
            ("mirrored", "?", (elements,)),
            ("fresh", "?"),
        ]
    )


#: The `estimator` of a dwell of the beam sweep. That of a probing dwell is empty.
SWEPT = b"(sweep)"
LABEL_BYTES = 24


def dwell_label(estimator: str) -> bytes:
    """Return an estimator's name as a dwell stores it, in at most 24 bytes.

    A long name with arguments ends in a checksum, since it may differ from another only at its end.
    """
    label = estimator.encode()
    if len(label) <= LABEL_BYTES or b":" not in label:
        return label
    return label[: LABEL_BYTES - 9] + f"~{zlib.crc32(label):08x}".encode()


def dwell_row(elements: int, chains: int) -> np.dtype[Any]:
    """Return the type of a row of `dwells`, for a hybrid array of that size."""
    return np.dtype(
        [
            ("weights", "<c16", (elements,)),
            ("time_s", "<f8"),
            ("frequency_offset_hz", "<f8"),
            ("heard", "?"),
            ("estimator", f"S{LABEL_BYTES}"),
            ("digital", "<c16", (chains,)),
            ("predicted_sinr", "<f8"),
        ]
    )


def now() -> str:
    """Return the time in UTC as ISO 8601 text, to the second."""
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Header:
    """A Header holds all that is known about a capture before its first frame.

    kind: "frames" of our waveform, or a "recording" cut into segments of `frame_samples`.
    positions_m: each element's (x, y, z); empty for a uniform line, which `spacing_m` describes.
    configuration, radio: JSON objects; `radio` is the state as read back.
    groups: by name, such as "waveform", "calibration" and "hybrid".
    polarization: 0 or 1 for each element; empty if all have the same.
    """

    kind: Literal["frames", "recording"]
    elements: int
    frame_samples: int
    sample_rate_hz: float
    carrier_hz: float
    spacing_m: float
    positions_m: Sequence[Sequence[float]] = field(default_factory=list)
    software: str = ""
    note: str = ""
    created: str = field(default_factory=now)
    configuration: Mapping[str, Any] = field(default_factory=dict)
    radio: Mapping[str, Any] = field(default_factory=dict)
    groups: Mapping[str, Record] = field(default_factory=dict)
    polarization: Sequence[int] = field(default_factory=list)

    @property
    def chain_of(self) -> tuple[int, ...]:
        """Return the channel that each element is summed into, or () for a digital array."""
        return tuple(map(int, self.groups["hybrid"]["chain_of"])) if "hybrid" in self.groups else ()

    @property
    def has_slots(self) -> bool:
        """Whether each frame is a slot of 5G NR, stored with its number."""
        return bool(self.groups.get("waveform", {}).get("name") == NR)

    @property
    def channels(self) -> int:
        """Return how many rows of samples a frame has: a hybrid array's chains, or the elements."""
        return max(self.chain_of) + 1 if self.chain_of else self.elements


def version_needed(header: Header, truth: Record | None, hybrid: bool) -> int:
    """Return the oldest format version that holds it all, so that older releases can read it."""
    has_codebook = "codebook" in header.groups.get("hybrid", {})
    if header.polarization or has_codebook or GRID_PHASE_SHIFTS in (truth or {}):
        return 4
    if header.has_slots and LATER_NR_KEYS & header.groups["waveform"].keys():
        return 4
    elevated = header.configuration.get("reference", {}).get("elevation_deg")
    if elevated or header.has_slots or "responses" in header.groups or PATH_GAINS in (truth or {}):
        return 3
    return 2 if hybrid else 1


PLAIN_ATTRIBUTES = ("kind", "sample_rate_hz", "carrier_hz", "spacing_m", "software", "created")
JSON_DATASETS = ("note", "configuration", "radio", "positions_m")
#: These are written only if they are not empty, since earlier versions lack them.
OPTIONAL_JSON_DATASETS = ("polarization",)
DATASETS = (
    "samples",
    "frames",
    "truth",
    "dwells",
    "events",
    "checks",
    "committed",
    "complete",
    *JSON_DATASETS,
    *OPTIONAL_JSON_DATASETS,
)


@dataclass(frozen=True)
class Frame:
    """A Frame is one stretch of raw samples from every channel, and what is known about it.

    samples: complex (channels, length), uncalibrated, with 1 as full scale.
    time_s: of the first sample, since the capture began.
    start_sample: the radio's own count at the first sample; -1 if it has none.
    frequency_offset_hz: the user's, as found by the frame search.
    timing_offset_samples: how late the frame is on the first channel; NaN if that is not known.
    clipped: how many samples, over all channels, were at full scale.
    overflow: the radio flagged lost samples near this frame, received or sent.
    reference: it holds a calibration signal, and is no part of the scene.
    truth: what only an emulator knows, as arrays by name.
    dwells: of a hybrid array, a row for each equal part of the samples, with its `weights`.
    slot: of 5G NR, its number in the 10 ms frame; otherwise -1.
    """

    samples: Array
    time_s: float = 0.0
    start_sample: int = -1
    frequency_offset_hz: float = 0.0
    clipped: int = 0
    timing_offset_samples: float = math.nan
    overflow: bool = False
    reference: bool = False
    truth: Mapping[str, Array] | None = None
    dwells: Array | None = None
    slot: int = -1


@dataclass(frozen=True)
class Event:
    """An Event is a fault that cost samples, such as an overflow, just before frame `frame`."""

    time_s: float
    frame: int
    kind: str
