"""This module reads numbers as people type them: 28e9, "28 GHz", "5.35 mm", "10 dB"."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?) ?(.*)", re.ASCII)
_MULTIPLES = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12, "kilo": 3, "mega": 6, "giga": 9}


@dataclass(frozen=True)
class Unit:
    """A Unit reads one kind of quantity in any of its spellings.

    exponents: the power of ten of each spelling, in lower case and without spaces.
    example: shows in a message how to write a value.
    """

    exponents: dict[str, int]
    example: str

    def parse(self, value: object) -> float:
        """Return the value in the base unit, or raise ValueError with the fix."""
        number = math.nan
        if isinstance(value, str):
            number = self._from_text(value)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            number = float(Decimal(value))
        if not math.isfinite(number):
            raise ValueError(f"{str(value)[:40]!r} is not understood; write it like {self.example}")
        return number

    def _from_text(self, text: str) -> float:
        plain = unicodedata.normalize("NFKC", text[:100]).replace("\N{MINUS SIGN}", "-").lower()
        if re.search(r"\d,\d", plain):
            raise ValueError(
                f"the comma in {text[:40]!r} is ambiguous; use a point for decimals, "
                "and nothing between thousands"
            )
        match = _NUMBER.fullmatch(" ".join(plain.replace("_", "").split()))
        suffix = match[2].replace(" ", "") if match else None
        if match is None or suffix not in self.exponents:
            return math.nan
        return float(Decimal(match[1]).scaleb(self.exponents[suffix]))


def _spellings(*names: str) -> dict[str, int]:
    """Return the exponents for those names of the base unit, and for a bare number."""
    return dict.fromkeys(("", *names), 0)


# Nobody tunes a radio in millihertz, so "m" is mega here.
FREQUENCY = Unit(
    {
        prefix + name: exponent
        for prefix, exponent in _MULTIPLES.items()
        for name in ("", "hz", "hertz", "s/s", "sa/s", "sps", "samples/s")
    },
    '28e9 or "28 GHz"',
)
LENGTH = Unit(
    _spellings("m", "metre", "metres", "meter", "meters") | {"cm": -2, "mm": -3},
    '0.005 or "5 mm"',
)
TIME = Unit(
    _spellings("s", "sec", "second", "seconds") | {"ms": -3, "us": -6, "μs": -6}, '2 or "500 ms"'
)
DECIBELS = Unit(_spellings("db", "dbfs", "dbc"), '10 or "10 dB"')
DEGREES = Unit(_spellings("°", "deg", "degree", "degrees"), '30 or "30 deg"')
NUMBER = Unit(_spellings(), "4")
