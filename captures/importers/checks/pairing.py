"""Which real vectors or columns are the I and the Q of one channel, by their names."""

import re
from collections.abc import Iterator, Sequence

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


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


def _partners(name: str) -> Iterator[str]:
    """What the Q would be called, if this is an I."""
    for own, other in _PARTNERS:
        for match in re.finditer(own, name):
            yield name[: match.start()] + other + name[match.end() :]


def named_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The places of each I and its Q, as in I0 and Q0 or rx_re and rx_im, in the Is' order."""
    free: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        free.setdefault(_plain(name), []).append(place)
    pairs = []
    for place, name in enumerate(map(_plain, names)):
        partner = next((other for other in _partners(name[:200]) if free.get(other)), None)
        if partner is not None and place in free[name]:
            free[name].remove(place)
            pairs.append((place, free[partner].pop(0)))
    return pairs


def all_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Of an even number of names: by name if that pairs them all, and otherwise I, Q, I, Q."""
    named = named_pairs(names)
    return named if 2 * len(named) == len(names) else [(n, n + 1) for n in range(0, len(names), 2)]
