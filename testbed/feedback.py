"""A procedure tells its caller of progress and of warnings through these."""

import logging
from collections.abc import Callable, Iterable
from typing import TypeAlias

#: Called with the task's name, how much is done, and the total.
Progress: TypeAlias = Callable[[str, float, float], None]

LOGGER = logging.getLogger("testbed")


def no_progress(task: str, done: float, total: float) -> None:
    """Report nothing. This is the default `Progress`."""


class Warnings:
    """This logs each new warning at once, and keeps them all for the result."""

    def __init__(self) -> None:
        self.messages: tuple[str, ...] = ()

    def add(self, message: str) -> None:
        if message not in self.messages:
            self.messages += (message,)
            LOGGER.warning(message)

    def extend(self, messages: Iterable[str]) -> None:
        for message in messages:
            self.add(message)
