"""This module joins a capture that is under way to a live run."""

import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

from analysis.estimators import LS_BASELINE
from calibration.tracking import Track
from captures import Frame, Header
from testbed.acquisition.capturing import Listener
from testbed.acquisition.dwells import Proposal
from testbed.acquisition.frames import Item
from testbed.acquisition.stream import StreamEvent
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

    def _start_run(self, first: Frame, header: Header, track: Track | None) -> ReceiverPlan:
        """Plan the receiver from the first frame, and start the run with that plan."""
        run = self._run
        options = run.receiver.options.model_copy(update={"windows": WINDOWS_PER_BURST})
        plan = plan_receiver(self._path, header, 1, [first], track, options, run.warnings)
        run.warnings.extend(spacing_warnings([plan]))
        run.start(plan)
        return plan

    def hear(self, item: Item, arrived_at: float, header: Header, track: Track | None) -> None:
        if isinstance(item, StreamEvent):
            self._run.events[item.kind] += 1
        if isinstance(item, Frame):
            if self._run.plan is None:
                self._start_run(item, header, track)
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
    """

    def __init__(self, run: LiveRun, path: Path, stop: threading.Event) -> None:
        super().__init__(run, path, stop)
        self.proposals = len(run.receiver.estimators)
        self._decided: tuple[Decision, LiveFrame]

    def propose(
        self, probes: Frame, arrived_at: float, header: Header, track: Track | None
    ) -> Sequence[Proposal]:
        run, plan = self._run, self._run.plan
        if plan is None:
            plan, arrived_at = self._start_run(probes, header, track), time.monotonic()
        reception = cast(HybridReception, receptions(plan, probes)[0])
        decision = run.receiver.decide(reception, self._frames)
        self._decided = decision, LiveFrame(self._frames, probes, plan, arrived_at)
        # Every frame has the same dwells, so that of an estimator that failed is filled in.
        names = [*decision.choices, *[LS_BASELINE.name] * len(decision.failures)]
        return [
            Proposal(
                name, hybrid_weights.analog, partial(reception.digital_stage, choice.estimates[0])
            )
            for name in names
            if (hybrid_weights := (choice := decision.choices[name][0]).combiners.hybrid_weights)
        ]

    def _take(self, frame: Frame, arrived_at: float) -> None:
        decision, probed = self._decided
        (reception,) = receptions(probed.plan, replace(frame, truth=None))
        score = self._run.receiver.score(reception, decision)
        self._run.record(replace(probed, frame=frame), [score])
        self._run.count(probed.at)
