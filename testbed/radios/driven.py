"""This module makes a Beamformer of whatever the user's driver returns."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray
from testbed.config.schema import Config
from testbed.errors import InputError, RunError, TestbedError
from testbed.feedback import LOGGER
from testbed.radios.base import RadioFaultError
from testbed.radios.driver import Driver

INDEX_METHODS, WEIGHT_METHODS = ("load_beam", "set_beam"), ("load_weights", "set_weights")
#: Weights that are read back may be this large, since rounding I and Q can carry one past 1.
LARGEST_WEIGHT = 1.5


def _method(device: object, names: tuple[str, ...]) -> Callable[..., Any] | None:
    """Return the first method of those names that the device has."""
    return next(filter(callable, (getattr(device, name, None) for name in names)), None)


class DrivenBeamformer:
    """A DrivenBeamformer sets the weights, or a beam's index, through the user's driver.

    Call `connect` first, and `close` even if that fails.
    """

    def __init__(self, driver: Driver, config: Config, layout: Layout) -> None:
        self._driver, self._config, self._layout = driver, config, layout
        self._device: Any = None
        self._set: Any = None
        self._takes_index = self._has_failed = False

    def connect(self) -> None:
        """Connect, and find out how the device takes a beam."""
        self._device = self._driver.connect(self._config)
        self._driver.call("connecting", self._choose_method, self._config)

    def _choose_method(self) -> None:
        """Choose the index if there is a codebook and the device takes one, or else the weights."""
        device, has_codebook = self._device, self._layout.codebook is not None
        by_index, by_weights = _method(device, INDEX_METHODS), _method(device, WEIGHT_METHODS)
        if by_index and has_codebook:
            self._set, self._takes_index = by_index, True
        elif by_weights:
            self._set = by_weights
        elif by_index:
            raise InputError(
                f"The beamformer {self._driver.name} takes only a beam's index. Name the file of "
                "its beams in hybrid.codebook."
            )
        elif callable(device):
            self._set, self._takes_index = device, has_codebook
        else:
            raise InputError(
                f"The beamformer {self._driver.name} returned {repr(device)[:60]}. Return a "
                "function that sets the beam, or an object with load_weights(weights) or "
                "load_beam(index)."
            )

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        """Set the nearest weights that the array can take, and return them or their read-back."""
        asked, codebook = self._layout.quantize(weights), self._layout.codebook
        index = codebook.index_of(weights) if codebook and self._takes_index else None
        doing = "setting the weights" if index is None else f"setting beam {index}"
        call = partial(self._set, asked.astype(complex) if index is None else index)
        try:
            return self._as_set(self._driver.call(doing, call, self._config), asked, doing)
        except RunError as error:
            self._has_failed = not isinstance(error, RadioFaultError)
            raise

    def _as_set(self, answer: Any, asked: ComplexArray, doing: str) -> ComplexArray:
        """Return the weights that the answer reads back, or those asked for if it is a status."""
        returned = f"While {doing}, the beamformer {self._driver.name} returned"
        if answer is False or answer is np.False_:
            raise RunError(f"{returned} False. Check the array, or return nothing if all is well.")
        if inspect.iscoroutine(answer) or inspect.isgenerator(answer):
            answer.close()
            raise RunError(f"{returned} before its code had run. Use neither async nor yield.")
        is_list = isinstance(answer, list | tuple) or getattr(answer, "ndim", 0) > 0
        if self._takes_index or not is_list:
            return asked
        try:
            read = np.array(answer, dtype=complex)
        except (TypeError, ValueError):
            read = np.empty(0, dtype=complex)
        is_valid = read.shape == asked.shape and (np.abs(read) <= LARGEST_WEIGHT).all()
        if not is_valid or (asked.any() and not read.any()):
            raise RunError(
                f"{returned} {' '.join(repr(answer).split())[:60]}. Return nothing, or the "
                f"{len(asked)} complex weights as they were set, each of magnitude at most 1."
            )
        return read

    def _release(self) -> None:
        """Close the device if it can be closed, and drop it on the thread that made it."""
        device, self._device, self._set = self._device, None, None
        if close := _method(device, ("close",)):
            close()

    def close(self) -> None:
        """Release the device. A failure is only a warning, so that it costs no result."""
        if self._driver.is_stuck:
            return
        try:
            self._driver.call("closing", self._release, self._config)
        except TestbedError as error:
            if not self._has_failed:  # The first failure is the one to tell of.
                LOGGER.warning(str(error))
