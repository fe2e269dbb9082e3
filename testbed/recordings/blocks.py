"""This module gives a stored capture to the user's own scripts, block by block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from analysis.numerics import ComplexArray, RealArray, decibels, sample_covariance
from captures import Capture
from testbed.errors import InputError
from testbed.receiver.digital import DigitalReception
from testbed.receiver.frames import read_usable, receptions
from testbed.receiver.plan import ReceiverPlan
from testbed.waveforms.base import Blocks


@dataclass(frozen=True)
class Block:
    """A Block is one block of a frame, or one window of a recording, after calibration.

    snapshots: (elements, T), free of the user. user_channel: (elements,), as estimated.
    noise_power: (elements,), in the snapshots' units; infinite for a dead element.
    covariance_is_true: the `covariance` is the emulator's own.
    """

    frame: int
    block: int
    time_s: float
    snapshots: ComplexArray
    user_channel: ComplexArray
    noise_power: RealArray
    _sinr: Callable[[ComplexArray], float] = field(repr=False)
    _covariance: Callable[[], ComplexArray] = field(repr=False)
    covariance_is_true: bool

    @property
    def covariance(self) -> ComplexArray:
        """Return the (elements, elements) covariance of interference plus noise, to train toward.

        It is the true one where there is one, and else that of the snapshots beyond the first T.
        """
        return self._covariance()

    def sinr_db(self, weights: ArrayLike) -> float:
        """Return the SINR of the output weights^H y on the data, measured as for our estimators."""
        given = np.asarray(weights, dtype=complex)
        if given.shape != self.user_channel.shape or not np.isfinite(given).all():
            raise InputError(f"Give {len(self.user_channel)} finite weights, one for each element.")
        return float(decibels(self._sinr(given)))


def _unused_covariance(part: Blocks, block: int, used: int, is_window: bool) -> ComplexArray:
    """Return the sample covariance of what follows a block's first `used` snapshots."""
    unused = part.interference if is_window else part.snapshots[block, :, used:]
    if not unused.size:
        raise InputError(
            f"A block has only the {used} snapshots that were asked for, so none is left for its "
            "covariance. Ask for fewer snapshots."
        )
    return sample_covariance(unused.astype(complex))


def _block(
    plan: ReceiverPlan, reception: DigitalReception, frame: int, block: int, whiten: bool
) -> Block:
    part, count, noise = reception.blocks, plan.options.snapshots, plan.noise_power
    scale = 1 / np.sqrt(noise) if whiten else np.ones(len(noise))
    truth = reception.find_truth()

    def covariance() -> ComplexArray:
        if truth is not None:
            return np.asarray(truth.covariances[block] * np.outer(scale, scale))
        unused = _unused_covariance(part, block, count, plan.virtual_user is not None)
        return np.asarray(unused * np.outer(scale, scale))

    return Block(
        frame,
        block,
        reception.time_s,
        scale[:, None] * part.snapshots[block, :, :count],
        scale * part.user_channels[block],
        np.where(np.isfinite(noise), 1.0, np.inf) if whiten else noise,
        lambda weights: part.sinr(block, scale * weights),
        covariance,
        truth is not None,
    )


def blocks_of(plan: ReceiverPlan, whiten: bool) -> Iterator[Block]:
    """Yield each block of that capture, in the order in which `analyze` scores them."""
    if plan.dwells:
        raise InputError(
            f"{plan.path} is from a hybrid array, which has no per-element snapshots. To work "
            "on its dwells, give `analyze` an analysis.Estimator with on_dwells."
        )
    with Capture(plan.path) as source:
        for index in plan.frame_indices:
            if isinstance(frame := read_usable(source, index, plan.mending), str):
                continue
            for one in receptions(plan, frame):
                assert isinstance(one, DigitalReception)
                reception = replace(one, find_truth=cache(one.find_truth))
                for block in range(len(one.blocks.user_channels)):
                    yield _block(plan, reception, index, block, whiten)
