"""This module draws a sweep's scenes as arrays, to train an estimator on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from analysis.estimators import LS_BASELINE
from analysis.numerics import ComplexArray
from analysis.options import takes
from testbed.config.options import SweepOptions
from testbed.errors import InputError
from testbed.runners.scene_trials import TrialsJob, job_at
from testbed.runners.sweep_plan import plan_sweep

#: The arrays of one `Trials` may take this much memory. Larger sets come in batches.
MAX_BYTES = 2**31
DEFAULTS = {"rot_db": 10.0, "snapshots": 4}


def _count(name: str, value: Any) -> int:
    if not isinstance(value, int | float | np.integer) or not 1 <= value < 2**53 or value % 1:
        raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more.")
    return int(value)


@dataclass(frozen=True)
class Trials:
    """Trials are scenes in the units that an estimator gets: the noise power that it is told is 1.

    The arrays are drawn when one is first used. N is the number of elements.
    """

    _job: TrialsJob = field(repr=False)

    def __len__(self) -> int:
        return len(self._job.trials)

    @cached_property
    def _arrays(self) -> list[ComplexArray]:
        arrays: list[ComplexArray] = []
        for index, (_, reception) in enumerate(self._job.receptions()):
            truth, snapshots = reception.truth, reception.slot(self._job.receiver.options).snapshots
            assert truth is not None
            parts = snapshots, truth.covariances, truth.user_channels
            if not arrays and (fit := MAX_BYTES // sum(one.nbytes for one in parts)) < len(self):
                raise InputError(
                    f"Only {fit} such trials fit in {MAX_BYTES // 2**30} GB. Take them a few at a "
                    f"time, with `for batch in drawn.batches({max(min(fit, 1000), 1)})`."
                )
            arrays = arrays or [np.empty((len(self), *one.shape), dtype=complex) for one in parts]
            for array, part in zip(arrays, parts, strict=True):
                array[index] = part
        return arrays

    @property
    def snapshots(self) -> ComplexArray:
        """Return the interference plus noise that the estimators get, (trials, blocks, N, T)."""
        return self._arrays[0]

    @property
    def covariances(self) -> ComplexArray:
        """Return the true covariances, noise included, (trials, blocks, N, N)."""
        return self._arrays[1]

    @property
    def user_channels(self) -> ComplexArray:
        """Return the user's true channels, (trials, blocks, N)."""
        return self._arrays[2]

    def batches(self, size: int) -> Iterator["Trials"]:
        """Yield the same trials in order, at most `size` at a time. None is kept in memory here."""
        numbers, size = self._job.trials, _count("size", size)
        for start in range(0, len(numbers), size):
            yield Trials(replace(self._job, trials=numbers[start : start + size]))


@takes(SweepOptions)
def trials(**options: Any) -> Trials:
    """Return the trials of one point of a sweep, which are drawn as they are needed.

    A sweep with the same seed runs these very trials, so train and test on different seeds.

    options: the scene's, as for `sweep`, with one value each. The ROT is 10 dB and T is 4 unless
        they are given.
    """
    given = DEFAULTS | {key: value for key, value in options.items() if value is not None}
    count = _count("trials", given.pop("trials", SweepOptions.trials))
    if idle := sorted(given.keys() & {"estimators", "against", "paper"}):
        raise InputError(
            f"{idle[0]} has no meaning for trials, which run no estimator. Leave it out."
        )
    point, *others = plan_sweep(given | {"estimators": LS_BASELINE.name}).points
    if others:
        raise InputError("Trials have one value of each option. Call `trials` once for each value.")
    return Trials(replace(job_at(point, ()), trials=range(count)))
