"""A sweep's trials: scenes in place of frames, through the same receiver."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.array.response_table import UnplacedArray
from analysis.combiner import sinr
from analysis.numerics import complex_normal
from analysis.simulation.montecarlo import SUBCARRIER_SPACING_HZ, Experiment, Trial
from testbed.config.schema import AnalysisConfig
from testbed.receiver.digital import DigitalReception
from testbed.receiver.receiver import FrameScore, Receiver
from testbed.receiver.reception import Truth
from testbed.waveforms.base import Blocks
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.neighbours import random_data, with_dmrs
from testbed.waveforms.nr.reception import take_apart

TRIALS_PER_JOB = 10
SLOTS_PER_FRAME = round(10 * SUBCARRIER_SPACING_HZ / 15e3)


def _ideal_blocks(trial: Trial) -> Blocks:
    """The user's channel is known, and the SINR follows from the true covariance."""
    return Blocks(
        trial.snapshots,
        trial.user_channels,
        lambda block, weights: sinr(weights, trial.user_channels[block], trial.covariances[block]),
        interference=np.empty(0),
        looks=0,
    )


def _slot_blocks(
    trial: Trial, layout: SlotLayout, options: AnalysisConfig, rng: np.random.Generator
) -> Blocks:
    """A PUSCH slot among other cells' slots. The receiver knows only what it would on the air."""
    assert trial.responses is not None
    slot, (user, *neighbours) = int(rng.integers(SLOTS_PER_FRAME)), trial.responses
    grid = user[:, None] * layout.grid(slot, rng.integers(2, size=layout.coder.size))
    for number, response in enumerate(neighbours):
        comb, data = int(rng.integers(2)), random_data(rng, *grid.shape[1:])
        grid += response[:, None] * with_dmrs(data, layout, number, comb, slot)
    grid += complex_normal(rng, *grid.shape)
    return replace(take_apart(grid, layout, slot, 0.01 / SLOTS_PER_FRAME, options), looks=0)


def reception_of(
    experiment: Experiment, trial: Trial, blocks: Blocks | None = None
) -> DigitalReception:
    truth = Truth(trial.covariances, trial.user_channels, trial.phase_shifts)
    blocks = blocks or _ideal_blocks(trial)
    array = experiment.model.array
    manifold = array.table.responses if isinstance(array, UnplacedArray) else None
    noise_power = np.full(array.elements, experiment.told)
    return DigitalReception(blocks, array, noise_power, lambda: truth, manifold=manifold)


@dataclass(frozen=True)
class TrialsJob:
    """layout: of the NR slots that are sent, if any are."""

    experiment: Experiment
    receiver: Receiver
    seed: int
    trials: range
    layout: SlotLayout | None = None

    def run(self) -> list[tuple[FrameScore, dict[str, float]]]:
        """Each trial's scores, and what theory says of it."""
        results = []
        for number in self.trials:
            trial = self.experiment.trial(self.seed, number)
            receiver = replace(self.receiver, memories={})  # The trials have nothing in common.
            rng = np.random.default_rng([self.seed, number, 1])
            layout, options = self.layout, receiver.options
            blocks = None if layout is None else _slot_blocks(trial, layout, options, rng)
            score = receiver.receive(reception_of(self.experiment, trial, blocks), number)
            results.append((score.insisting(), trial.theory))
        return results
