"""This module finds whether a user's estimator still answers as it did when a point was stored.

A digest of its file cannot see a model's weights, or a module that it imports. So a few of its
figures on one trial or frame are stored as a witness, and are worked out again on resuming.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from captures import Capture
from testbed.receiver.frames import opening_frames, receptions
from testbed.receiver.receiver import Receiver
from testbed.receiver.reception import Reception
from testbed.runners.analysis_plan import AnalysisPlan

#: So many trials or frames are run, since on a single one a change may not show.
WITNESSED = 2
#: The figures must agree to this share of the largest, which allows for single precision.
TOLERANCE = 1e-5
Witness = Mapping[str, list[float]]


def witness_of(receiver: Receiver, heard: Iterable[Reception]) -> Witness:
    """Return a few numbers from each of the user's estimators, that follow its every entry.

    They are the covariances' quadratic forms along fixed vectors, over every tuning and block.
    """
    own = tuple(one for one in receiver.estimators if one.family == "user")
    found: dict[str, list[float]] = {one.name: [] for one in own}
    fresh = replace(receiver, estimators=own, memories={})
    for number, reception in enumerate(heard if own else ()):
        for name, choices in fresh.decide(reception, number).choices.items():
            total = np.sum(
                [one.covariance for choice in choices for one in choice.estimates], axis=0
            )
            probes = np.exp(1j * np.outer([1, 2, 3], np.arange(len(total)) ** 2))
            found[name] += ((probes.conj() @ total) * probes).sum(axis=1).real.tolist()
    return found


def witness_of_capture(plan: AnalysisPlan) -> Witness:
    """Return the witness of an analysis, from the first frames of its first capture."""
    first = plan.captures[0]
    with Capture(first.path) as capture:
        frames = opening_frames(capture, WITNESSED, first.mending, first.frame_step)
    heard = (one for frame in frames for one in receptions(first, frame)[:WITNESSED])
    return witness_of(plan.receiver(), heard)


def answering_anew(before: Witness, now: Witness) -> list[str]:
    """Return the names of the estimators whose answers have changed."""

    def agree(old: list[float], new: list[float]) -> bool:
        limit = TOLERANCE * np.abs(new).max(initial=0)
        return len(old) == len(new) and np.allclose(old, new, rtol=0, atol=limit)

    return [name for name, figures in now.items() if not agree(before.get(name, []), figures)]
