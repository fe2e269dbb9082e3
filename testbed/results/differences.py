"""The settings in which pooled captures differ."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from testbed.wording import value_in_words


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_a_condition(key: str) -> bool:
    """Whether the key changes what was captured. Repeats of one experiment differ in the rest."""
    last = key.rpartition(".")[2]
    repeats = last in ("note", "seed") or last.endswith("_seed") or key == "capture.frames"
    return not (repeats or key.startswith("analysis."))


def differing_keys(configurations: Sequence[Mapping[str, Any]]) -> dict[str, tuple[Any, ...]]:
    """By its dotted key, each such setting's value in each capture; None where it has none."""
    flat = [dict(_flat(one)) for one in configurations]
    keys = dict.fromkeys(key for one in flat for key in one if _is_a_condition(key))
    values = {key: tuple(one.get(key) for one in flat) for key in keys}
    return {key: each for key, each in values.items() if any(v != each[0] for v in each)}


def pooling_warning(differing: Mapping[str, Sequence[Any]]) -> str:
    listed = "; ".join(
        f"{key} ({', '.join(dict.fromkeys(map(value_in_words, values)))})"
        for key, values in differing.items()
    )
    return (
        f"These captures were made with different settings: {listed}. The pooled figures mix "
        "those conditions, so read each capture's own figures too."
    )
