"""This module joins a capture that is under way to a live run."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from analysis.estimators import LS_BASELINE
from analysis.hybrid.sweep import swept_beams
from analysis.hybrid.weights import HybridWeights
from analysis.numerics import ComplexArray
from captures import Frame
from testbed.acquisition.capturing import Listener
from testbed.acquisition.dwells import Proposal
from testbed.acquisition.frames import Item
from testbed.acquisition.stream import StreamEvent
from testbed.feedback import Warnings
from testbed.receiver.frames import plan_receiver, receptions
from testbed.receiver.hybrid import HybridReception
from testbed.receiver.plan import ReceiverPlan, spacing_warnings
from testbed.receiver.receiver import Decision
from testbed.runners.live import LiveRun
from testbed.runners.worker import LiveFrame

#: With a virtual user, only so many windows of each burst are scored, to keep up with the radio.
WINDOWS_PER_BURST = 2


class Feeder(Listener):
    """A Feeder passes each frame on to a live run, and never waits for its estimates."""

    def __init__(self, run: LiveRun, path: Path, stop: threading.Event) -> None:
        super().__init__()
        self._run, self._path, self._stop, self._frames = run, path, stop, 0

    def _plan(self, first: Frame, warnings: Warnings) -> ReceiverPlan:
        options = self._run.receiver.options.model_copy(update={"windows": WINDOWS_PER_BURST})
        return plan_receiver(self._path, self.header, 1, [first], self.track, options, warnings)

    def _start_run(self, first: Frame) -> ReceiverPlan:
        """Plan the receiver from the first frame, and start the run with that plan."""
        plan = self._plan(first, self._run.warnings)
        self._run.warnings.extend(spacing_warnings([plan]))
        self._run.start(plan)
        return plan

    def hear(self, item: Item, arrived_at: float) -> None:
        if isinstance(item, StreamEvent):
            self._run.events[item.kind] += 1
        if isinstance(item, Frame):
            if self._run.plan is None:
                self._start_run(item)
                arrived_at = time.monotonic()  # Setting up is no part of the latency.
            self._take(item, arrived_at)
            self._frames += 1

    def _take(self, frame: Frame, arrived_at: float) -> None:
        """Pass one whole frame to the run."""
        self._run.feed(frame, self._frames, arrived_at)
        self._run.count(arrived_at)

    def wants_to_stop(self) -> bool:
        return self._stop.is_set()


class ClosedLoop(Feeder):
    """A ClosedLoop has a hybrid array wait after its probing dwells, and try each one's weights.

    Every estimator proposes weights from the same probes, and is scored on what they then receive.
    The beam sweep gets dwells of its own.

    probes: how many probing dwells a round has.
    """

    def __init__(self, run: LiveRun, path: Path, stop: threading.Event, probes: int) -> None:
        super().__init__(run, path, stop)
        used = run.receiver.options.dwells
        self.adapts, self.sweeps = used is None, used or probes
        self.proposals = len(run.receiver.estimators)
        self._decided: tuple[Decision, LiveFrame]

    def _reception(self, so_far: Frame) -> HybridReception:
        """Return a part of a round as a reception. In the first, no run has been planned yet."""
        plan = self._run.plan or self._plan(so_far, Warnings(logged=False))
        return cast(HybridReception, receptions(plan, so_far)[0])

    def later_probes(self, so_far: Frame, count: int, rng: np.random.Generator) -> ComplexArray:
        return self._reception(so_far).later_probes(count, rng)

    def swept_beams(self, probes: Frame) -> ComplexArray:
        reception = self._reception(probes)
        return swept_beams(reception.stage, reception.plan.array, self.sweeps)

    def propose(self, probes: Frame, arrived_at: float) -> Sequence[Proposal]:
        run, plan = self._run, self._run.plan
        if plan is None:
            plan, arrived_at = self._start_run(probes), time.monotonic()
        reception = self._reception(probes)
        decision = run.decide(reception, self._frames)
        self._decided = decision, LiveFrame(self._frames, probes, plan, arrived_at)
        # Every frame has the same dwells, so that of an estimator that failed is filled in.
        names = [*decision.choices, *[LS_BASELINE.name] * len(decision.failures)]
        proposals, sweepers = [], [one.name for one in run.receiver.estimators if one.sweeps]
        for name in names:
            choice = decision.choices[name][0]
            weights = cast(HybridWeights, choice.combiners.hybrid_weights)
            estimate = None if name in sweepers else choice.estimates[0]
            digital_for = partial(reception.digital_stage, estimate, weights)
            proposals.append(Proposal(name, weights.analog, digital_for))
        return proposals

    def _take(self, frame: Frame, arrived_at: float) -> None:
        decision, probed = self._decided
        (reception,) = receptions(probed.plan, replace(frame, truth=None))
        score = self._run.receiver.score(reception, decision)
        self._run.record(replace(probed, frame=frame), [score])
        self._run.count(probed.at)
