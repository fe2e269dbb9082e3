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
    """This logs each new warning at once, and keeps them all for the result.

    logged: False for those of a draft, which the user is not to see.
    """

    def __init__(self, logged: bool = True) -> None:
        self.messages: tuple[str, ...] = ()
        self._logged = logged

    def add(self, message: str) -> None:
        if message not in self.messages:
            self.messages += (message,)
            if self._logged:
                LOGGER.warning(message)

    def extend(self, messages: Iterable[str]) -> None:
        for message in messages:
            self.add(message)
