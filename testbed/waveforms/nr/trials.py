"""This module runs a sweep's NR trials: a PUSCH slot among other cells' slots is decoded."""

from dataclasses import replace
from typing import cast

import numpy as np

from analysis.numerics import complex_normal
from analysis.simulation.montecarlo import SUBCARRIER_SPACING_HZ, Trial
from testbed.config.sweep import SweepSettings
from testbed.config.tables import AnalysisConfig
from testbed.errors import InputError
from testbed.waveforms.base import Blocks
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import MCS_TABLES
from testbed.waveforms.nr.neighbours import random_data, with_dmrs
from testbed.waveforms.nr.options import SweepOptions
from testbed.waveforms.nr.reception import snapshots_per_block, take_apart

RADIO_FRAME_S = 0.01
SLOTS_PER_FRAME = round(10 * SUBCARRIER_SPACING_HZ / 15e3)


class SlotTrials:
    """This `TrialLink` sends one slot in each trial. The receiver knows no more than on air."""

    def __init__(self, settings: SweepSettings) -> None:
        own = cast(SweepOptions, settings)
        highest = len(MCS_TABLES[own.mcs_table]) - 1
        if own.mcs > highest:
            raise InputError(f"--mcs is {own.mcs}, and that table ends at {highest}. Lower it.")
        self._layout = SlotLayout(settings.block_count, mcs=own.mcs, mcs_table=own.mcs_table)
        self.coding = f"MCS {own.mcs} of table {own.mcs_table}"
        most = snapshots_per_block(self._layout)
        if max(settings.snapshots) > most:
            raise InputError(
                f"A block of an NR slot holds at most {most} snapshots. Lower --snapshots."
            )

    def blocks(self, trial: Trial, options: AnalysisConfig, rng: np.random.Generator) -> Blocks:
        assert trial.responses is not None
        layout, (user, *neighbours) = self._layout, trial.responses
        slot = int(rng.integers(SLOTS_PER_FRAME))
        grid = user[:, None] * layout.grid(slot, rng.integers(2, size=layout.coder.size))
        for number, response in enumerate(neighbours):
            # One-layer users of real stacks all take port 0, as ours does.
            data = random_data(rng, *grid.shape[1:])
            grid += response[:, None] * with_dmrs(data, layout, number, layout.dmrs_comb, slot)
        grid += complex_normal(rng, *grid.shape)
        air_time_s = RADIO_FRAME_S / SLOTS_PER_FRAME
        blocks = take_apart(grid, layout, slot, air_time_s, options, simulated=True)
        return replace(blocks, independent_samples=0)


LINK = SlotTrials
