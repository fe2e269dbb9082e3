"""A hybrid array's closed loop: estimating between a frame's probing dwells and its last ones."""

import time
from collections.abc import Mapping
from dataclasses import replace

from captures import Frame
from testbed.live.worker import Scored
from testbed.scoring.dwell_score import Choice, DwellScorer
from testbed.scoring.dwell_trials import DwellTrial, DwellTrials
from testbed.scoring.plan import AnyScorer, Plan


class ClosedLoop:
    """`propose`, and then a call with the whole frame, stand in for `score_frame`.

    probed_at: when the last probing dwell came, by `time.monotonic`.
    """

    def __init__(self, trials: DwellTrials, scorer: DwellScorer) -> None:
        self._trials, self._scorer = trials, scorer
        self._choices: Mapping[str, Choice] = {}
        self.probed_at = self._done_at = 0.0

    def propose(self, probes: Frame, probed_at: float) -> Mapping[str, Choice]:
        self._choices = self._scorer.combiners(DwellTrial(self._trials, probes))
        self.probed_at, self._done_at = probed_at, time.monotonic()
        return self._choices

    def __call__(self, plan: Plan, scorer: AnyScorer, frame: Frame) -> list[Scored]:
        scores = self._scorer.judge(
            DwellTrial(self._trials, replace(frame, truth=None)), self._choices
        )
        seen = next(iter(self._choices.values())).trial
        return [Scored([scores], [self._done_at], seen.first_snapshots(0))]
