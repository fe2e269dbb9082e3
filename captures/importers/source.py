"""What every importer gives: channels of samples, read a piece at a time."""

from collections.abc import Callable
from dataclasses import dataclass

from captures.layout import Array


@dataclass(frozen=True)
class Source:
    """read(start, stop) gives complex (len(channel_names), stop - start).

    channel_names: where each channel came from, for messages.
    """

    channel_names: tuple[str, ...]
    length: int
    read: Callable[[int, int], Array]
    notices: tuple[str, ...] = ()
