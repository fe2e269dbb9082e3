"""The NR receiver: TESTBED_DATA=... python -m tests.benchmarks.nr_link PART [SLOTS]

PART is conformance (TS 38.104), bought (the interference borne at 10% BLER), scatter (how sure
that is), or mapping (the effective-SINR mapping against real decoding).
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from analysis.estimators import built_in
from testbed.config.sweep import SweepSettings
from testbed.config.tables import AnalysisConfig
from testbed.receiver.receiver import Receiver
from testbed.runners.batches import one_blas_thread
from testbed.runners.scene_trials import reception_of
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.reception import take_apart
from testbed.waveforms.nr.trials import SlotTrials
from tests.nr_link import fading, received, tdl_profile

SEED = 2026
OPTIONS = AnalysisConfig.of(snapshots=4)
#: The profile, its Doppler in Hz, the MCS of table 1, and the SNR required of 8 antennas in dB.
REQUIREMENTS = (("TDLB100", 400, 2, -8.7), ("TDLC300", 100, 16, 3.2), ("TDLA30", 10, 20, 5.8))


def last_level(passes, slots, share, easy, hard, step):
    """The hardest level at which that share of the slots passes, by bisection; None if none.

    passes(slot, level) gives a verdict for each of a receiver's tunings, and the best one counts.
    A slot that passes at one level is taken to pass at all easier ones. The slots that have failed
    are tried first, and a level is given up as soon as too many fail.
    """
    known, allowed = [[] for _ in range(slots)], int(slots * (1 - share) + 1e-9)

    def verdicts(slot, level, hopeful):
        for tried, found in known[slot]:
            harder = (tried - level) * (hard - easy) >= 0
            if (found | ~hopeful).all() if harder else not (found & hopeful).any():
                return found
        known[slot].append((level, np.atleast_1d(passes(slot, level))))
        return known[slot][-1][1]

    def enough(level):
        failures = np.zeros(1, int)
        for slot in sorted(range(slots), key=lambda s: sum(f.mean() - 1 for _, f in known[s])):
            failures = failures + ~verdicts(slot, level, failures <= allowed)
            if failures.min() > allowed:
                return False
        return True

    good, bad = easy, hard
    while abs(good - bad) > step:
        level = (good + bad) / 2
        good, bad = (level, bad) if enough(level) else (good, level)
    return None if good == easy else good


def conformance(slots=60):
    for model, doppler_hz, mcs, required_db in REQUIREMENTS:
        profile = tdl_profile(Path(os.environ["TESTBED_DATA"]), model)

        def passes(slot, snr_db, mcs=mcs, profile=profile, doppler_hz=doppler_hz):
            rng, layout = np.random.default_rng([SEED, slot]), SlotLayout(273, mcs=mcs)
            grid = received(rng, layout, fading(rng, 8, 273, profile, doppler_hz), snr_db)
            blocks = take_apart(grid, layout, 3, 5e-4, OPTIONS, simulated=True)
            return blocks.decode(np.eye(8)[None]).passed

        reached_db = last_level(passes, slots, 0.7, required_db + 2, required_db - 4.4, 0.11)
        print(
            f"| {model}, {doppler_hz} Hz | {mcs} | {required_db} | {reached_db:.1f} |", flush=True
        )


def _slot(channel, mcs, rot_db, slot):
    """That slot of the cell scene, as a sweep makes it. No SINR is measured, to save time."""
    settings = SweepSettings(channel=channel, waveform="nr", mcs=mcs)
    experiment = settings.experiment(rot_db, OPTIONS.snapshots)
    trial, rng = experiment.trial(SEED, slot), np.random.default_rng([SEED, slot, 1])
    blocks = SlotTrials(settings).blocks(trial, OPTIONS, rng)
    return reception_of(experiment, trial, replace(blocks, sinr=lambda block, weights: 0.0))


def _decodings(name, channel, mcs, rot_db, slot, snapshots=OPTIONS.snapshots):
    """Of each of the estimator's tunings, in that slot of the cell scene."""
    reception = _slot(channel, mcs, rot_db, slot)
    receiver = Receiver((built_in(name),), AnalysisConfig.of(snapshots=snapshots))
    choices = receiver.decide(reception, slot).choices[name]
    return [reception.outcome(name, one.estimates, one.combiners).decoding for one in choices]


def _borne(name, snapshots, channel, mcs, slots, share=0.9):
    def passes(slot, rot_db):
        return [one.passed for one in _decodings(name, channel, mcs, rot_db, slot, snapshots)]

    level = last_level(passes, slots, share, -20, 44, 0.5)
    return "under -20" if level is None else f"{level:.1f}"


def bought(slots=30):
    """With 4 snapshots, and with all 23 that a block holds."""
    names = ("ls", "pbce-gae", "fml-pooled", "toeplitz-pooled", "pbce-pooled", "auto-pooled")
    print("| channel | MCS | T |", " | ".join(names), "|")
    with ProcessPoolExecutor(initializer=one_blas_thread) as pool:
        for (channel, mcs), count in product([("cdl-c", 10)], (4, 23)):
            row = pool.map(
                partial(_borne, snapshots=count, channel=channel, mcs=mcs, slots=slots), names
            )
            print(f"| {channel} | {mcs} | {count} |", " | ".join(row), "|", flush=True)


def scatter(slots=30):
    """The 95% interval of one such level: where the BLER is off 10% by its sampling error."""
    error = 1.96 * np.sqrt(0.1 * 0.9 / slots)
    print(*(_borne("auto-pooled", 4, "cdl-c", 10, slots, 0.9 + one) for one in (error, -error)))


def mapping(slots=40):
    """The mapping's margin where real decoding just fails, which should be 0 dB."""
    for name, mcs in (("mrc", 4), ("fml", 10), ("auto", 17), ("auto-pooled", 10)):
        errors = []
        for slot in range(slots):
            rot_db, step = 10.0, 16.0
            for _ in range(8):
                (decoding,) = _decodings(name, "cdl-c", mcs, rot_db, slot)
                rot_db, step = rot_db + (step if decoding.passed else -step), step / 2
            if abs(rot_db - 10) < 31:
                errors.append(decoding.margins_db[mcs])
        print(f"| {name} | {mcs} | {np.mean(errors):+.2f} | {np.std(errors):.2f} |", flush=True)


if __name__ == "__main__":
    one_blas_thread()
    parts = {"conformance": conformance, "bought": bought, "scatter": scatter, "mapping": mapping}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
