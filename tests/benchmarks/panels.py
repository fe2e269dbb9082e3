"""Throughput and speed on panels.

python -m tests.benchmarks.panels [block] [cell] [program] [speed]
"""

import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import analysis
from analysis.dsp.observation import Observation
from analysis.estimators import BUILT_IN
from analysis.numerics import complex_normal
from testbed.config.sweep import SweepSettings
from tests.standard_scene import points_of

PANELS = ("8x4", "8x8", "4x4x2", "8x4x2")
REPEATS = 5


def unit_s(elements):
    """The time of one eigendecomposition of that size."""
    root = complex_normal(np.random.default_rng(0), elements, elements)
    matrix, began = root @ root.conj().T, time.process_time()
    for _ in range(20):
        np.linalg.eigh(matrix)
    return (time.process_time() - began) / 20


def throughputs(panel, rot_db, names, trials, options=None, **scene):
    """In % of the perfect-knowledge rate at T = 4, with the best back-off and the best tuning."""
    settings = SweepSettings(panel=panel, **scene)
    array, experiment = settings.geometry, settings.experiment(rot_db, 4)
    drawn, found = [experiment.trial(1, number) for number in range(trials)], {}
    truths = np.concatenate([one.covariances for one in drawn])
    channels = np.concatenate([one.user_channels for one in drawn])

    def run(name, trial, index):
        blocks = tuple(Observation.whiten(one, 1.0, array) for one in trial.snapshots)
        given = {"true_phase_shifts": trial.phase_shifts, **(options or {})}
        tunings = BUILT_IN[name].tunings(analysis.Slot(array, blocks))
        if index >= len(tunings):
            return []
        fits = BUILT_IN[name].run(analysis.Slot(array, blocks, tuning=tunings[index], **given))
        return [fit.covariance for fit in fits]

    for name in names:
        index = 0
        while run(name, drawn[0], index):
            estimates = np.concatenate([run(name, one, index) for one in drawn])
            points = points_of(estimates[:, None], truths, channels)[0]
            found[name], index = max(found.get(name, 0), points), index + 1
    return found


def cost(panel, name, trials, **scene):
    """A block's time at 20 dB, in eigendecompositions. Both are the least of several repeats."""
    settings = SweepSettings(panel=panel, **scene)
    array, experiment = settings.geometry, settings.experiment(20, 4)
    drawn = (experiment.trial(1, number).snapshots for number in range(trials))
    frames = [tuple(Observation.whiten(one, 1.0, array) for one in frame) for frame in drawn]
    times_s = np.empty((REPEATS, trials + 1))
    for row in times_s:
        for number, blocks in enumerate(frames):
            began = time.process_time()
            BUILT_IN[name].run(analysis.Slot(array, blocks))
            row[number] = (time.process_time() - began) / len(blocks)
        row[-1] = unit_s(array.elements)
    least_s = times_s.min(axis=0)
    return least_s[:-1].mean() / least_s[-1]


def table(panels, names, trials, rots=(10, 20), **scene):
    for panel in panels:
        rows = [throughputs(panel, rot, names, trials, **scene) for rot in rots]
        figures = (" / ".join(f"{row[name]:.0f}" for row in rows) for name in names)
        print(f"| {panel} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    parts = sys.argv[1:] or ("block", "cell", "program", "speed")
    if "block" in parts:
        table(PANELS, ("fml", "toeplitz", "pbce-gae", "auto", "pbce-id"), 1000)
    if "cell" in parts:
        table(PANELS, ("fml-pooled", "auto-pooled"), 30, channel="rays")
    if "program" in parts:
        for solver in ("newton", "cvxpy"):
            small = {"interferers": 2, "rays": 2, "options": {"solver": solver}}
            table(("4x3",), ("pbce-gae",), 60, rots=(10,), **small)
    if "speed" in parts:
        for panel in ("8x8", "8x4x2", "8x8x2", "16x8x2"):
            costs = [cost(panel, name, 10) for name in ("pbce-gae", "auto")]
            costs.append(cost(panel, "auto-pooled", 2, channel="rays"))
            print(f"| {panel} |", " | ".join(f"{one:.1f}" for one in costs), "|", flush=True)
        print(f"At most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
