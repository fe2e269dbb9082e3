"""This module lays out the points of a campaign, each with its own configuration."""

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from testbed.config.overrides import value_of, with_keys
from testbed.config.schema import Config
from testbed.errors import InputError
from testbed.wording import value_in_words

#: Stands among a point's settings for its label.
LABEL = "point"
#: A plot shows two varied keys at most, and more points than this are likely a slip.
MAX_KEYS, MAX_POINTS = 2, 1000
#: A radio may come back at another address, and still be the same.
ADDRESSES: dict[str, Any] = {"radio": {"uri", "beamformer_uri"}, "second_radio": {"uri"}}


@dataclass(frozen=True)
class Point:
    """A Point is one combination of the varied settings, with the configuration that it gives."""

    settings: Mapping[str, Any]
    config: Config


def in_words(settings: Mapping[str, Any]) -> str:
    """Return a point's settings as text, such as "radio.gain_db = 20"."""
    return ", ".join(
        value_in_words(value) if key == LABEL else f"{key} = {value_in_words(value)}"
        for key, value in settings.items()
    )


def calibration_name(config: Config) -> str:
    """Return a name that two configurations share if one calibration serves both."""
    tables: dict[str, Any] = dict.fromkeys(
        ("radio", "second_radio", "array", "hybrid", "reference"), True
    )
    tables["emulator"] = {"seed", "front_end", "array", "hybrid", "reference"}
    text = config.model_dump_json(include=tables, exclude=ADDRESSES)
    return f"cal-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


def points_of(
    config: Config, vary: Mapping[str, Sequence[object]], labels: Sequence[str]
) -> list[Point]:
    """Return every combination. The labels change slowest, since somebody must move for each."""
    axes = ({LABEL: list(labels)} if labels else {}) | {k: list(v) for k, v in vary.items()}
    if not axes:
        raise InputError(
            "A campaign needs --vary, as in --vary interferer.transmit_gain_db=-30,-20,-10; or "
            "--points; or stored captures."
        )
    if len(axes) > MAX_KEYS:
        raise InputError(f"A campaign varies at most {MAX_KEYS} things. Run several campaigns.")
    count = math.prod(map(len, axes.values()))
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"That makes {count} points. Give values for 1 to {MAX_POINTS}.")
    points: dict[str, Point] = {}
    for values in itertools.product(*axes.values()):
        given = dict(zip(axes, values, strict=True))
        keys = {key: given[key] for key in vary}
        if labels:  # In the note, the label stays with the capture.
            keys["note"] = f"{given[LABEL]}; {config.note}".removesuffix("; ")
        own = with_keys(config, keys, f"the point {in_words(given)}")
        settings = given | {key: value_of(own, key) for key in vary}
        if points.setdefault(in_words(settings), Point(settings, own)).config is not own:
            raise InputError(f"The point {in_words(settings)} is given twice. Give it once.")
    return list(points.values())
