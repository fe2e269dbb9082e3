"""This module runs one estimator on one frame, here or wherever users' estimators are hosted."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from analysis.estimators.guard import guarded_tunings
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Estimate, Slot


@dataclass(frozen=True)
class Attempt:
    """An Attempt holds an estimator's estimates at one of its tunings, and the time they took."""

    tuning: Any
    estimates: Sequence[Estimate]
    seconds: float


#: A Host runs a user's estimator, and gives what `attempts_here` would.
Host = Callable[[Estimator, Slot], list[Attempt]]


def attempts_here(estimator: Estimator, slot: Slot) -> list[Attempt]:
    """Run and time the estimator at each of its tunings, in this process."""
    name, tunings, made = estimator.name, estimator.tunings, []
    is_own = estimator.family == "user"
    for tuning in guarded_tunings(name, tunings, slot) if is_own else tunings(slot):
        began = slot.clock()
        estimates = estimator.run(replace(slot, tuning=tuning))
        made.append(Attempt(tuning, estimates, slot.clock() - began))
    return made


HOST: ContextVar[Host] = ContextVar("host", default=attempts_here)


@contextmanager
def hosted_by(host: Host) -> Iterator[None]:
    """Have that host run the users' estimators that this thread calls in the `with` block."""
    token = HOST.set(host)
    try:
        yield
    finally:
        HOST.reset(token)


def attempts(estimator: Estimator, slot: Slot) -> list[Attempt]:
    """Return the estimator's attempt at each tuning, or raise AnalysisError that names it."""
    return (HOST.get() if estimator.family == "user" else attempts_here)(estimator, slot)
