"""This module reads keys and values as they are typed after `--set` and `--vary`."""

import re
import tomllib
from collections.abc import Iterable
from datetime import date, time

from analysis.options import in_range
from testbed.config.overrides import kinds_of
from testbed.config.schema import Config
from testbed.errors import InputError

#: Far beyond any real value. They bound the time and the recursion that reading one takes.
MAX_TEXT, MAX_BRACKETS = 20_000, 99
#: A value in a list with commas. Brackets and quotes keep their own commas.
_ITEM = re.compile(r"""(?:"[^"]*"|'[^']*'|\[(?:[^][]|\[[^][]*\])*\]|[^,])+""")


def split(text: str) -> list[str]:
    """Split a list at its commas, except those inside brackets or quotes."""
    return [item.strip() for item in _ITEM.findall(text) if item.strip()]


def as_typed(key: str, text: str) -> object:
    """Read a value as TOML, but text needs no quotes and a list no brackets. Empty is None."""
    kinds, text = kinds_of(Config, key), text.strip()
    if not text or (str in kinds and text[0] not in "\"'"):
        return text or None
    if tuple in kinds and not text.startswith("["):
        return [as_typed("", item) for item in split(text)]
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        is_list = text[0] + text[-1] == "[]" and text.count("[") < MAX_BRACKETS
        return [as_typed("", item) for item in split(text[1:-1])] if is_list else text
    return text if isinstance(value, date | time) else value


def varied_values(key: str, text: str) -> list[object]:
    """Return the values of one --vary, with the ranges of a numeric key written out."""
    is_text = str in kinds_of(Config, key)
    try:
        items = [one for item in split(text) for one in ([item] if is_text else in_range(item))]
    except ValueError as error:
        raise InputError(f"--vary {key}: {error}.") from error
    return [as_typed(key, item) for item in items]


def assignments(words: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """Return each key and its text, from words such as "radio.gain_db=20"."""
    found: dict[str, str] = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        if not (key and equals) or len(word) > MAX_TEXT:
            raise InputError(
                f"{flag} {word[:60]!r} is not understood. Write it as {flag} {example}."
            )
        if found.setdefault(key.lower(), text) != text:
            raise InputError(f"{flag} gives {key} twice, with different values. Give it once.")
    return found
