"""This module gives a stored capture to the user's own scripts, block by block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from analysis.numerics import ComplexArray, RealArray, decibels
from captures import Capture
from testbed.errors import InputError
from testbed.receiver.frames import read_usable
from testbed.receiver.plan import ReceiverPlan


@dataclass(frozen=True)
class Block:
    """A Block is one block of a frame, or one window of a recording, after calibration.

    snapshots: (elements, T), free of the user. user_channel: (elements,), as estimated.
    noise_power: (elements,), in the snapshots' units; infinite for a dead element.
    """

    frame: int
    block: int
    time_s: float
    snapshots: ComplexArray
    user_channel: ComplexArray
    noise_power: RealArray
    _sinr: Callable[[ComplexArray], float] = field(repr=False)

    def sinr_db(self, weights: ArrayLike) -> float:
        """Return the SINR of the output weights^H y on the data, measured as for our estimators."""
        given = np.asarray(weights, dtype=complex)
        if given.shape != self.user_channel.shape or not np.isfinite(given).all():
            raise InputError(f"Give {len(self.user_channel)} finite weights, one for each element.")
        return float(decibels(self._sinr(given)))


def blocks_of(plan: ReceiverPlan) -> Iterator[Block]:
    """Yield each block of that capture, in the order in which `analyze` scores them."""
    if plan.dwells:
        raise InputError(
            f"{plan.path} is from a hybrid array, which has no per-element snapshots. To work "
            "on its dwells, give `analyze` an analysis.Estimator with on_dwells."
        )
    count, noise = plan.options.snapshots, plan.noise_power
    with Capture(plan.path) as source:
        for index in plan.frame_indices:
            if isinstance(frame := read_usable(source, index, plan.mending), str):
                continue
            for part in plan.waveform.take_apart(frame, plan.track, plan.options):
                for block, channel in enumerate(part.user_channels):
                    seen, sinr = part.snapshots[block, :, :count], partial(part.sinr, block)
                    yield Block(
                        index, block, frame.time_s + part.delay_s, seen, channel, noise, sinr
                    )
