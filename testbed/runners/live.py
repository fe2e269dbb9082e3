"""This module turns frames into running figures, in the same way for a radio and for a file."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from analysis.array.geometry import UniformLine
from analysis.arrivals.beam_scan import beam_powers, is_panel, steering_pairs
from analysis.arrivals.survey import Arrivals
from analysis.compile_ahead import compile_ahead
from analysis.estimators import BUILT_IN, LS_BASELINE
from analysis.estimators.interface import Estimator
from analysis.numerics import ComplexArray, RealArray, decibels
from captures import Frame
from testbed.feedback import Warnings
from testbed.headers import is_emulated
from testbed.receiver.attempts import HOST, attempts_here, hosted_by
from testbed.receiver.frames import receptions
from testbed.receiver.live_estimate import LiveEstimate, LiveEstimates, shortfall
from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.receiver import Decision, FrameScore, Receiver
from testbed.receiver.reception import Reception
from testbed.results.live import LiveFigures, LiveResult
from testbed.results.per_block import BlockLog
from testbed.results.result import Presenter
from testbed.results.summary import ratio, summarize
from testbed.results.tally import Tally
from testbed.runners.isolation import Isolation
from testbed.runners.worker import LiveFrame, Worker
from testbed.wording import counted

Publish = Callable[[LiveEstimate], None]
SPECTRUM_DEG = np.linspace(-90, 90, 361)
#: A panel's map is coarser, since it is made for every redraw: these azimuths and elevations.
MAP_DEG = np.linspace(-90, 90, 121), np.linspace(-90, 90, 25)[:, None]
LATENCY_EDGES_MS = np.geomspace(0.05, 1e6, 1700)  # In steps of 1%.
#: A run counts as at least this long, so that its rates are finite before the second frame.
SHORTEST_RUN_S = 1e-3
#: These figures rest on the tuned back-off, and would not suit a causal throughput.
ONLY_WHEN_TUNED = ("lead_over_best_baseline_ci", "throughput_ci", "ratio_to_best_baseline")


def _groups(estimators: Sequence[Estimator]) -> list[tuple[Estimator, ...]]:
    """Return the estimators of each worker.

    A worker demodulates for itself, so the quick estimators share one.

    The usual form of PBCE joins them, since two cores have no time to spare for the default pair.
    """
    usual = next(one for one in BUILT_IN.values() if one.projects)
    slow = [e for e in estimators if (e.finds_angles or e.family == "user") and e is not usual]
    return [*((one,) for one in slow), tuple(one for one in estimators if one not in slow)]


class LiveRun:
    """A LiveRun scores frames as they come, and can give its figures at any time.

    publish: is called with every estimate, perhaps from another thread.
    causal: the frames come from a radio, so the rates are those that a link would have chosen.
    rival: the estimator over which the others get paired leads.
    presenter: for the results, which draw their figures with it.
    unread: frames of a file that could not be used.
    stop: is set to end the run early.
    """

    def __init__(self, receiver: Receiver, shown: Sequence[str], warnings: Warnings, causal: bool):
        self.receiver, self._shown, self.warnings, self._causal = receiver, shown, warnings, causal
        self.publish: Publish | None = None
        self.rival: str | None = None
        self.presenter: Presenter | None = None
        self.log, self.events, self.unread = BlockLog(None, keep=False), Counter[str](), 0
        self.plan: ReceiverPlan | None = None
        self._tally: Tally | None = None
        self._workers: list[Worker] = []
        self.stop = threading.Event()
        self._isolation = Isolation(warnings.add, self.stop, live=causal)
        # A replay from Python runs users' estimators in the caller's process, as `analyze` does.
        self._host = self._isolation if causal or HOST.get() is not attempts_here else attempts_here
        self._lock, self._finished = threading.Lock(), False
        self._latencies: dict[str, RealArray] = defaultdict(lambda: np.zeros(len(LATENCY_EDGES_MS)))
        self._newest: FrameScore | None = None
        self._tracked: RealArray = np.empty(0)
        self._scan: ComplexArray | None = None
        self._frames, self._first_at, self._last_at = 0, 0.0, 0.0

    def start_workers(self) -> None:
        """Score in other processes, which may skip frames. Otherwise `feed` scores each one."""
        compile_ahead(self.receiver.estimators, self.receiver.options.solver)
        for group in _groups(self.receiver.estimators):
            receiver = replace(self.receiver, estimators=group)
            self._workers.append(Worker(receiver, self.record, self.warnings, self.stop))
        for worker in self._workers:
            worker.begin()

    def load_estimators(self) -> None:
        """Load users' estimators for `decide` now, so that no frame waits for that."""
        for one in self.receiver.estimators:
            if one.family == "user" and not self.stop.is_set():
                self._isolation.prepare(one)

    def decide(self, reception: Reception, number: int) -> Decision:
        """Wait for the decision on a frame."""
        with hosted_by(self._host):
            return self.receiver.decide(reception, number)

    def start(self, plan: ReceiverPlan) -> None:
        """Begin the tally. It must be called before the first frame is fed."""
        target = plan.options.outage_target
        self._tally = Tally(
            self.receiver.estimators, plan.array, plan.noise_power, target, plan.spectra
        )
        self.plan = plan

    def count(self, arrived_at: float) -> None:
        """Count a frame that came at that `time.monotonic`, whether or not it is scored."""
        self._first_at = self._first_at if self._frames else arrived_at
        self._frames, self._last_at = self._frames + 1, time.monotonic()

    @property
    def wants_truth(self) -> bool:
        """Tell whether anything uses the truth, which takes time to put through the calibration."""
        return self.log.wanted or any(one.needs_truth for one in self.receiver.estimators)

    def feed(self, frame: Frame, number: int, arrived_at: float) -> None:
        """Offer a frame to the workers, or score it here if there are none."""
        assert self.plan is not None
        frame = frame if self.wants_truth else replace(frame, truth=None)
        arrival = LiveFrame(number, frame, self.plan, arrived_at)
        for worker in self._workers:
            worker.offer(arrival)
        if not self._workers:
            for one in receptions(self.plan, frame):
                score = self.receiver.score(one, self.decide(one, number))
                if score.failures and self.stop.is_set():  # An estimator has been cut short.
                    return
                self.record(arrival, [score.insisting()])

    def add(self, score: FrameScore, arrived_at: float) -> tuple[FrameScore, dict[str, RealArray]]:
        """Count a score, and return it with its tunings chosen, and each one's causal rates."""
        tally = self._tally
        assert tally is not None
        assert self.plan is not None
        is_line = isinstance(self.plan.array, UniformLine)
        with self._lock:
            score = tally.tuned(score)
            again = self._newest is not None and score.time_s <= self._newest.time_s
            self._newest = self._newest if again else score
            for name in score.failures.keys() - tally.failures.keys():
                self.warnings.add(f"{score.failures[name]} The capture goes on.")
            self.warnings.extend(score.doubts)
            rates = tally.add(score, again and bool(self._workers))
            self.log.add(self.plan.path, score, self._shown)
            late = LATENCY_EDGES_MS[:-1].searchsorted(1e3 * (score.done_at - arrived_at))
            for name, one in reversed(dict(score.estimators).items()):
                self._latencies[name][late] += 1
                estimator = tally.estimators[name].estimator
                # Off a uniform line, only the forms of PBCE list their directions.
                if estimator.finds_angles if is_line else estimator.projects:
                    self._tracked = one.phase_shifts[-1]
        return score, rates

    def record(self, arrival: LiveFrame, scores: list[FrameScore]) -> None:
        """Count a frame's scores, and publish its estimates."""
        publish = self.publish
        for score in scores:
            tuned, rates = self.add(score, arrival.at)
            if publish is not None:
                self._hand_out(arrival, tuned, rates, publish)

    def _hand_out(
        self, arrival: LiveFrame, score: FrameScore, rates: dict[str, RealArray], publish: Publish
    ) -> None:
        estimates = LiveEstimates(arrival.plan, arrival.frame, arrival.number)
        for name, one in score.estimators.items():
            for estimate in estimates.of(name, one, rates[name]):
                self.warnings.extend(filter(None, [shortfall(estimate)]))
                publish(estimate)

    def finish(self) -> None:
        """Close the workers, warn of failed estimators, and raise any error that a worker met."""
        for worker in self._workers:
            worker.close()
        self._isolation.close()
        self._finished = True
        for name, count in self._tally.failures.items() if self._tally else ():
            self.warnings.add(f"{name} failed in {counted(count, 'frame')}, which it has skipped.")
        self.warnings.extend(self._tally.findings.warnings() if self._tally else ())
        failures = [worker.failure for worker in self._workers if worker.failure]
        if failures:
            raise failures[0]

    def _figures(
        self, tally: Tally, arrivals: Arrivals | None, seconds: float
    ) -> dict[str, LiveFigures]:
        """Return the figures of each estimator that is shown and has an estimate."""
        results, figures = summarize(tally, arrivals, self.rival, running=not self._finished), {}
        links = {name: one.causal.result() for name, one in tally.scored.items() if one.causal}
        skipped = {one.name: w.skipped for w in self._workers for one in w.receiver.estimators}
        for name in (one for one in self._shown if one in results):
            result, link, latencies = asdict(results[name]), links[name], self._latencies[name]
            result |= {"tuned_throughput": result["throughput"], "causal_throughput": link.mean}
            if self._causal:  # The estimators may have skipped different frames, too.
                baseline = links[LS_BASELINE.name].mean if LS_BASELINE.name in links else None
                result |= {"throughput": link.mean, "outage": link.outage}
                result |= {"ratio_to_ls": ratio(link.mean, baseline)}
                result |= dict.fromkeys(ONLY_WHEN_TUNED)
            slowest = latencies.cumsum().searchsorted(0.99 * latencies.sum())
            figures[name] = LiveFigures(
                estimates=tally.estimators[name].estimates,
                estimates_per_s=tally.estimators[name].estimates / seconds,
                latency_p99_ms=float(LATENCY_EDGES_MS[slowest]),
                skipped=skipped.get(name, 0) + tally.failures[name],
                **result,
            )
        return figures

    def _calibration(self) -> str:
        """Return the state of the calibration, in words."""
        track = self.plan.track if self.plan else None
        if track is None:
            return "none" if self.plan else "waiting for a frame"
        checked = f"{counted(track.checks, 'check')}, {track.drift_deg:.2f}° rms of drift corrected"
        jumped = "; the phases have jumped since it was made" if track.findings else ""
        return (checked if track.checks else "not checked for drift") + jumped

    def _spectrum(self) -> RealArray | None:
        """Return the newest frame's beam power over the noise, in dB, by angle or as a map."""
        if not (self.plan and self._newest and self._newest.interference):
            return None
        angles = MAP_DEG if is_panel(self.plan.array) else (SPECTRUM_DEG,)
        if self._scan is None:
            self._scan = steering_pairs(self.plan.array, *angles)
        heard = beam_powers(self._scan, self._newest.interference[0], self.plan.noise_power)
        return np.reshape(decibels(heard), np.broadcast(*angles).shape)

    def result(self) -> LiveResult:
        """Return the figures so far."""
        seconds, plan = max(self._last_at - self._first_at, SHORTEST_RUN_S), self.plan
        # The survey takes as long as many frames, which must not wait for it.
        arrivals = self._tally.arrivals(roughly=not self._finished) if self._tally else None
        with self._lock:
            shown = self._figures(self._tally, arrivals, seconds) if self._tally else {}
            tally, roughly = self._tally, not self._finished
            rot_db = tally.rot_db(plan.noise_source, roughly)[0] if tally and plan else None
            scenes = tally.scenes(roughly) if tally else None
            set_aside = dict(tally.findings.set_aside) if tally else {}
        return LiveResult(
            frames=self._frames + self.unread,
            seconds=seconds,
            causal=self._causal,
            virtual_user=plan is not None and plan.virtual_user is not None,
            estimators=shown,
            estimates_per_s=min((one.estimates_per_s for one in shown.values()), default=0.0),
            latency_p99_ms=max((one.latency_p99_ms for one in shown.values()), default=0.0),
            skipped=max((one.skipped for one in shown.values()), default=0),
            events=dict(self.events),
            calibration=self._calibration(),
            warnings=self.warnings.messages,
            dwells=plan.dwells if plan else None,
            per_block=self.log.columns,
            spectrum=self._spectrum(),
            tracked_deg=plan.angles_deg(self._tracked) if plan else (),
            tracked_elevations_deg=plan.elevations_deg(self._tracked) if plan else (),
            rot_db=rot_db,
            noise_source=plan.noise_source if plan else None,
            emulated=plan is not None and is_emulated(plan.header.radio),
            facts=plan.facts if plan else {},
            scenes=scenes,
            rival=self.rival,
            slots_set_aside=sum(set_aside.values()),
            set_aside_reasons=set_aside,
            health=plan.mending.health if plan and not self._causal else None,
            scored={one.name: one for one in self.receiver.estimators},
            presenter=self.presenter,
        )
