"""This module finds the settings in which pooled captures differ."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from testbed.wording import value_in_words


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of nested settings, with its dotted key."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _is_a_condition(key: str) -> bool:
    """Tell whether the key changes what was captured, as a seed or a note does not."""
    last = key.rpartition(".")[2]
    repeats = last in ("note", "seed") or last.endswith("_seed") or key == "capture.frames"
    return not (repeats or key.startswith("analysis."))


def differing_keys(configurations: Sequence[Mapping[str, Any]]) -> dict[str, tuple[Any, ...]]:
    """Return each setting that differs, by its dotted key, with its value in each capture.

    The value is None where a capture lacks the key.
    """
    flat = [dict(_flat(one)) for one in configurations]
    keys = dict.fromkeys(key for one in flat for key in one if _is_a_condition(key))
    values = {key: tuple(one.get(key) for one in flat) for key in keys}
    return {key: each for key, each in values.items() if any(v != each[0] for v in each)}


def pooling_warning(differing: Mapping[str, Sequence[Any]]) -> str:
    """Return the warning that the pooled figures mix these conditions."""
    listed = "; ".join(
        f"{key} ({', '.join(dict.fromkeys(map(value_in_words, values)))})"
        for key, values in differing.items()
    )
    return (
        f"These captures were made with different settings: {listed}. The pooled figures mix "
        "those conditions, so read each capture's own figures too."
    )
