"""This module reads the array out of a capture's header, and puts the header into words."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from analysis.array.response_table import ResponseTable
from analysis.hybrid.codebook import Codebook
from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray
from calibration import Setup
from calibration.tables import reading
from captures import Header
from captures.layout import Record
from testbed.wording import counted

EMULATED = "This is an emulated run: the samples come from the emulator, and not from a real radio."


def setup_of_header(header: Header) -> Setup:
    """Return the array, the tuning and the gains with which the capture was made."""
    return Setup(
        header.elements,
        header.spacing_m,
        header.carrier_hz,
        header.sample_rate_hz,
        tuple(header.radio.get("gains_db", ())),
        header.radio.get("identity", ""),
        tuple(map(tuple, header.positions_m)),
        header.chain_of,
        tuple(header.polarization),
    )


def table_groups(table: ResponseTable | None, placed: bool) -> dict[str, Record]:
    """Return the header's group for a response table, if there is one.

    placed: the elements' positions were stated too.
    """
    return (
        {} if table is None else {"responses": reading.to_record(table) | {"placed": int(placed)}}
    )


def table_of_header(header: Header) -> ResponseTable | None:
    """Return the response table that the capture stores, if there is one."""
    record = header.groups.get("responses")
    return None if record is None else reading.from_record(record, "the capture", header.elements)


def is_placed(header: Header) -> bool:
    """Tell whether the positions count. With only a response table they are a mere default."""
    return bool(header.groups.get("responses", {}).get("placed", True))


def layout_record(layout: Layout, check_weights: ComplexArray | None) -> Record:
    """Return the header's group for a hybrid array, with the weights of its checks."""
    record = {
        "chain_of": np.array(layout.chain_of),
        "phase_bits": layout.phase_bits,
        "gain_bits": layout.gain_bits,
        "check_weights": check_weights,
    }
    if (book := layout.codebook) is not None:
        record |= {"codebook": book.weights, "codebook_indices": book.indices}
    return record


def layout_of_header(header: Header) -> Layout:
    """Return the subarrays and the weights' steps of a hybrid array."""
    record = header.groups["hybrid"]
    book = (
        Codebook(record["codebook"], record["codebook_indices"]) if "codebook" in record else None
    )
    return Layout(header.chain_of, record["phase_bits"], record["gain_bits"], book)


def _array_in_words(setup: Setup, placed: bool) -> str:
    if placed:
        shape = "at given positions, the nearest" if setup.positions_m else "on a line,"
        if setup.positions_m and (grid := setup.array.grid) and len(grid.shape) == 2:
            shape = "in a panel of {} by {}, the nearest".format(*grid.shape)
        text = f"{setup.elements} elements {shape} {1e3 * setup.spacing_m:.4g} mm apart"
        text += ", in two polarizations" if setup.polarization else ""
    else:
        text = f"{setup.elements} elements, known by a table of measured responses"
    if not setup.chain_of:
        return text
    chains = max(setup.chain_of) + 1
    return f"{text}, as a hybrid array with {counted(chains, 'RF chain')}"


def array_in_words(header: Header) -> str:
    """Describe the capture's array, as in "4 elements on a line, 62 mm apart"."""
    return _array_in_words(setup_of_header(header), is_placed(header))


def is_emulated(radio: Mapping[str, Any]) -> bool:
    """Tell whether a radio, as read back, is emulated. An emulated board's serial says so."""
    named = re.search(r"\bemulated( rig |-)\d", str(radio.get("identity", "")))
    return radio.get("backend") == "emulator" or named is not None


def scene_seed(header: Header) -> int | None:
    """Return the seed of a capture from the built-in emulator, and else None."""
    seed = header.radio.get("details", {}).get("scene_seed")
    return seed if isinstance(seed, int) else None


def emulation_notice(radio: Mapping[str, Any]) -> str:
    """Return the line that marks an emulated run. It is empty for a real radio."""
    return EMULATED if is_emulated(radio) else ""


def date_in_words(stamp: str) -> str:
    """Return an ISO time stamp to the minute. Any other text is left as it is."""
    try:
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        return stamp
    if moment.tzinfo is None:
        return f"{moment:%Y-%m-%d %H:%M}"
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def _frequency(hertz: float) -> str:
    scale, unit = (1e9, "GHz") if hertz >= 1e9 else (1e6, "MHz") if hertz >= 1e6 else (1e3, "kHz")
    return f"{hertz / scale:.7g} {unit}"


def rig_facts(setup: Setup, placed: bool = True) -> dict[str, str]:
    """Return the radio, the array and the carrier in words, each under its label."""
    return {
        "Radio": setup.radio or "not recorded",
        "Array": _array_in_words(setup, placed),
        "Carrier": f"{_frequency(setup.carrier_hz)}, sampled at {_frequency(setup.sample_rate_hz)}",
    }


def capture_facts(header: Header) -> dict[str, str]:
    """Return `rig_facts`, the date, and the calibration that is stored with the capture."""
    facts = rig_facts(setup_of_header(header), is_placed(header))
    imported = not header.radio.get("identity")
    if imported:
        facts["Radio"] = "not recorded, since the samples were imported"
    stored = header.groups.get("calibration")
    made = date_in_words(str(stored.get("created", "at an unknown time"))) if stored else None
    return facts | {
        "Imported" if imported else "Captured": date_in_words(header.created),
        "Calibration": f"made {made}" if made else "none",
    }


def what_was_measured(header: Header) -> str:
    """Return the radio, the array, the carrier, the date and the calibration as a paragraph."""
    facts = (f"{label}: {text}." for label, text in capture_facts(header).items())
    return " ".join([emulation_notice(header.radio), *facts]).strip()
