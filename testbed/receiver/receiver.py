"""The receiver runs every estimator on the same frame, then combines, and then scores."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from analysis.array.geometry import UniformLine
from analysis.compile_ahead import compile_ahead, warm_up
from analysis.errors import AnalysisError
from analysis.estimators import built_in
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Estimate, Slot
from analysis.numerics import ComplexArray, RealArray
from testbed.config.tables import AnalysisConfig
from testbed.errors import InputError
from testbed.receiver.attempts import Attempt, attempts
from testbed.receiver.reception import Combiners, Outcome, Reception

#: A tuning's text is cut to this, in case it is a whole array.
LONGEST_TUNING = 80


@dataclass(frozen=True)
class Choice:
    """A Choice holds one estimator's estimates for a frame, their combiners, and its time.

    tuning: the one that it ran with, as a number or as text.
    """

    estimates: Sequence[Estimate]
    combiners: Combiners
    seconds: float
    tuning: float | str | None = None


@dataclass(frozen=True)
class Decision:
    """A Decision holds all that a receiver must have done before the user's data comes.

    choices: by estimator, one for each of its tunings.
    failures: the message of each estimator that gave no answer.
    done_at: when the last combiner was ready, by `time.monotonic`.
    """

    frame: int
    slot: Slot
    choices: Mapping[str, Sequence[Choice]]
    failures: Mapping[str, str]
    done_at: float


@dataclass(frozen=True)
class EstimatorScore:
    """This is one estimator's score on one frame. Each list and array has an entry a block.

    beam_powers: over the noise, at each of the phase shifts of a form of PBCE on a line.
    square_errors: in units of the noise power squared, where there is truth.
    tuning: as in a `Choice`.
    tunings: the scores of each of its tunings, until the tally has chosen one.
    """

    outcome: Outcome
    seconds: float
    unconverged: int
    phase_shifts: list[RealArray]
    beam_powers: list[RealArray]
    square_errors: RealArray | None
    tunings: Sequence["EstimatorScore"] = ()
    tuning: float | str | None = None


@dataclass(frozen=True)
class FrameScore:
    """A FrameScore holds every estimator's score on one frame, or one window of a recording.

    best_sinrs: each block's, with perfect knowledge. paths: summed over the blocks.
    interference: the elements' covariance, and the number of snapshots that it is worth.
    rot: the interference power over the noise power on one element, as a ratio.
    scene: what tells this frame's scene from another's.
    doubts: warnings about what users' estimators returned.
    """

    frame: int
    time_s: float
    blocks: int
    estimators: Mapping[str, EstimatorScore]
    failures: Mapping[str, str]
    best_sinrs: RealArray | None
    paths: int
    interference: tuple[ComplexArray, int] | None
    done_at: float
    rot: float | None = None
    scene: tuple[RealArray, ...] | None = None
    doubts: tuple[str, ...] = ()

    def insisting(self) -> "FrameScore":
        """Return this score, or raise InputError if an estimator has failed."""
        if self.failures:
            raise InputError(next(iter(self.failures.values())))
        return self


def _in_plain_form(tuning: Any) -> float | str | None:
    """Return a tuning as JSON can hold it."""
    tuning = tuning.item() if isinstance(tuning, np.generic) else tuning
    is_number = isinstance(tuning, int | float) and math.isfinite(tuning)
    return tuning if is_number or tuning is None else str(tuning)[:LONGEST_TUNING]


def _choose(estimator: Estimator, attempt: Attempt, slot: Slot, reception: Reception) -> Choice:
    """Make the combiners of one of an estimator's attempts."""
    estimates = attempt.estimates
    try:
        combiners = reception.swept(slot) if estimator.sweeps else reception.combiners(estimates)
    except np.linalg.LinAlgError as error:
        raise AnalysisError(
            f"The estimator {estimator.name} returned a matrix that is singular once the noise is "
            "added. Raise its negative eigenvalues to zero."
        ) from error
    return Choice(estimates, combiners, attempt.seconds, _in_plain_form(attempt.tuning))


def _doubts(decision: Decision) -> tuple[str, ...]:
    """Return a warning for each thing that the guard found doubtful in the estimates."""
    found = (
        f"The estimator {name} {one.doubt}."
        for name, choices in decision.choices.items()
        for choice in choices
        for one in choice.estimates
        if one.doubt
    )
    return tuple(dict.fromkeys(found))


def _would_reach(choice: Choice, reception: Reception) -> EstimatorScore:
    """Return a score that holds only the SINRs of that choice."""
    outcome = reception.outcome(None, choice.estimates, choice.combiners)
    return EstimatorScore(outcome, choice.seconds, 0, [], [], None)


def _of_tunings(each: list[EstimatorScore]) -> EstimatorScore:
    """Return the first tuning's score, which carries them all if there are several."""
    return replace(each[0], tunings=each) if len(each) > 1 else each[0]


def _score(
    estimator: Estimator, choice: Choice, reception: Reception, slot: Slot
) -> EstimatorScore:
    truth, estimates = None if estimator.sweeps else reception.truth, choice.estimates
    own_angles = enumerate(
        estimates if estimator.projects and isinstance(slot.array, UniformLine) else ()
    )
    return EstimatorScore(
        outcome=reception.outcome(estimator.name, estimates, choice.combiners),
        seconds=choice.seconds,
        unconverged=sum(not one.converged for one in estimates),
        phase_shifts=[one.phase_shifts for one in estimates],
        beam_powers=[reception.beam_powers(slot, block, one) for block, one in own_angles],
        square_errors=None if truth is None else reception.square_errors(truth, estimates),
        tuning=choice.tuning,
    )


@dataclass(frozen=True)
class Receiver:
    """A Receiver runs its estimators on each frame, and scores the combiners that they give.

    memories: what each estimator keeps from one frame to the next.
    """

    estimators: tuple[Estimator, ...]
    options: AnalysisConfig
    memories: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def remembers(self) -> bool:
        """Tell whether an estimator uses earlier frames, and so must get every frame in order."""
        return any(
            one.remembers and (self.options.forgetting or one.family == "user")
            for one in self.estimators
        )

    def warm_up(self, on_a_panel: bool = False) -> None:
        """Compile the built-in estimators' code, so that no frame is timed with that."""
        compile_ahead(self.estimators, self.options.solver)
        for one in self.estimators:
            if one.compiled_modules and one.recipe[:1] == (built_in,):
                warm_up(one.name, self.options.solver, on_a_panel)

    def decide(self, reception: Reception, frame: int) -> Decision:
        """Run every estimator at each of its tunings. One that fails is noted, and not raised."""
        slot, choices, failures = reception.slot(self.options), {}, {}
        if slot.dwells is None:
            self.warm_up(slot.blocks[0].placed is not None and slot.array.grid is not None)
        for one in self.estimators:
            truth = reception.truth if one.needs_truth else None
            memory = self.memories.setdefault(one.name, {}) if one.remembers else {}
            told = truth.phase_shifts if truth else None
            own = replace(slot, memory=memory, true_phase_shifts=told)
            try:
                choices[one.name] = [
                    _choose(one, attempt, own, reception) for attempt in attempts(one, own)
                ]
            except AnalysisError as error:
                failures[one.name] = f"In frame {frame}: {error}"
        return Decision(frame, slot, choices, failures, time.monotonic())

    def score(self, reception: Reception, decision: Decision) -> FrameScore:
        """Measure a decision's combiners on the user's data, and against any truth."""
        truth, scores = reception.truth, {}
        for one in self.estimators:
            each = [
                _score(one, choice, reception, decision.slot)
                for choice in decision.choices.get(one.name, ())
            ]
            if each:
                scores[one.name] = _of_tunings(each)
        choices = {name: tried[0] for name, tried in decision.choices.items()}
        blocks = len(decision.slot.blocks) or 1
        counted = [one.estimates for one in choices.values() if one.estimates[0].paths is not None]
        finders = [one.name for one in self.estimators if one.finds_angles and one.name in choices]
        found = choices[finders[0]].estimates[0] if finders else None
        paths = blocks * (self.options.paths or 0)
        if counted:
            paths = sum(one.paths or 0 for one in counted[0])
        interference = reception.interference(found)
        return FrameScore(
            frame=decision.frame,
            time_s=reception.time_s,
            blocks=blocks,
            estimators=scores,
            failures=decision.failures,
            best_sinrs=None if truth is None else reception.best_sinrs(truth),
            paths=paths,
            interference=interference,
            done_at=decision.done_at,
            rot=reception.rot(),
            scene=reception.scene(interference),
            doubts=_doubts(decision),
        )

    def receive(self, reception: Reception, frame: int) -> FrameScore:
        """Decide and score one frame."""
        return self.score(reception, self.decide(reception, frame))

    def what_if(self, reception: Reception, frame: int) -> FrameScore:
        """Return only the SINRs that would be reached, for options other than the analysis's."""
        decision = self.decide(reception, frame)
        scores = {
            name: _of_tunings([_would_reach(choice, reception) for choice in choices])
            for name, choices in decision.choices.items()
        }
        blocks, failures = len(decision.slot.blocks) or 1, decision.failures
        return FrameScore(
            frame, reception.time_s, blocks, scores, failures, None, 0, None, decision.done_at
        ).insisting()
