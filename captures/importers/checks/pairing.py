"""These functions tell by their names which real vectors are the I and the Q of one channel."""

import re
from collections.abc import Iterator, Sequence

from captures.errors import CaptureError

#: Only this much of a name is searched, since the work grows with the square of its length.
LONGEST_NAME = 200
_PARTNERS = (
    ("i", "q"),
    ("re", "im"),
    ("real", "imag"),
    ("real", "imaginary"),
    ("real", "img"),
    ("inphase", "quadrature"),
    ("inphase", "quad"),
    ("r", "i"),
)
_NOT_IQ = re.compile(
    r"(?<![a-z])(mag|magnitude|(?<!in.)(?<!quadrature.)phase|angle|deg|rssi|db(m|fs|[uµ]?v|w)?)(?![a-z])",
    re.I,
)
_DECIBELS = re.compile(r"(?<![a-z])db(m|fs|[uµ]?v|w)?(?![a-z])", re.I)


def check_not_levels(names: Sequence[str], origin: object, *, named_iq: bool = False) -> None:
    """Refuse columns or arrays whose names or units say that they are decibels, or polar.

    named_iq: the names pair them as I and Q, which only a unit of decibels can contradict.
    """
    found = next(filter((_DECIBELS if named_iq else _NOT_IQ).search, names), None)
    if found is not None:
        raise CaptureError(
            f"{origin} has {found!r}, so it does not hold I and Q, but decibels, magnitudes or "
            "phases. Save the real and imaginary parts instead. If these are I and Q, add --force."
        )


def _plain(name: str) -> str:
    """Return the name without case, spaces, underscores or hyphens."""
    return re.sub(r"[\s_-]", "", name.casefold())


def _partners(name: str) -> Iterator[str]:
    """Yield each name that the Q could have, if this is the name of an I."""
    for own, other in _PARTNERS:
        for match in re.finditer(own, name):
            yield name[: match.start()] + other + name[match.end() :]


def named_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the indices of each I and its Q, as in I0 and Q0 or rx_re and rx_im.

    The pairs are in the order of the Is.
    """
    free: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        free.setdefault(_plain(name), []).append(place)
    pairs = []
    for place, name in enumerate(map(_plain, names)):
        partner = next((other for other in _partners(name[:LONGEST_NAME]) if free.get(other)), None)
        if partner is not None and place in free[name]:
            free[name].remove(place)
            pairs.append((place, free[partner].pop(0)))
    return pairs


def all_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Pair an even number of names: by name if that pairs them all, and else as I, Q, I, Q."""
    named = named_pairs(names)
    return named if 2 * len(named) == len(names) else [(n, n + 1) for n in range(0, len(names), 2)]
