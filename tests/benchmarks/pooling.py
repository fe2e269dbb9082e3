"""The pooled estimators: TESTBED_DATA=... python -m tests.benchmarks.pooling PART [SLOTS]

PART is cell, others, memory or table. Figures are in % of the perfect-knowledge rate, on the same
slots, each with its best back-off. Each pooled rival has its best fixed width, chosen afterwards.
"""

import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from analysis import Slot
from analysis.array.geometry import UniformLine
from analysis.dsp.observation import Observation
from analysis.estimators import built_in
from analysis.numerics import complex_normal
from analysis.simulation.scene import SceneModel
from testbed.config.sweep import SweepSettings
from testbed.runners.batches import one_blas_thread
from tests.measured_array import MeasuredArray
from tests.standard_scene import points_of

SEED = 2026  # Not the seed with which the constants were chosen.
POINTS = ((2, 10), (4, 10), (4, 20), (10, 20))


def _points(name, frames, forgetting=0.0):
    """At its best tuning. frames: each one's snapshots, true covariances and user channels."""
    estimator, memory, each = built_in(name), {}, []
    for snapshots, _, _ in frames:
        blocks = tuple(Observation.whiten(one, 1.0) for one in snapshots)
        shared = {"forgetting": forgetting, "memory": memory, "_shared": {}}
        slot = Slot(UniformLine(snapshots.shape[1]), blocks, **shared)
        slots = [Slot(slot.array, blocks, tuning=t, **shared) for t in estimator.tunings(slot)]
        each.append([[fit.covariance for fit in estimator.run(one)] for one in slots])
    estimates = np.concatenate(np.swapaxes(each, 1, 2))
    return points_of(estimates, *(np.concatenate([one[n] for one in frames]) for n in (1, 2))).max()


def points(keys, count, rot_db, names, slots):
    experiment = SweepSettings(**keys).experiment(rot_db, count)
    trials = [experiment.trial(SEED, number) for number in range(slots)]
    frames = [(one.snapshots, one.covariances, one.user_channels) for one in trials]
    return np.array([_points(name, frames) for name in names])


def _run_all(cases, names, slots):
    with ProcessPoolExecutor(initializer=one_blas_thread) as pool:
        jobs = [pool.submit(points, *case, names, slots) for case in cases]
        return np.array([job.result() for job in jobs])


def cell(slots=50):
    data = Path(os.environ["TESTBED_DATA"]) / "channels"
    links = {
        "Rays": {"channel": "rays"},
        "Rays, with 5° and 0.5 dB errors": {"channel": "rays", "element_error_deg": 5},
        "UMi, line of sight": {"channel": str(data / "umi-los.npz")},
        "UMi, no line of sight": {"channel": str(data / "umi-nlos.npz")},
    }
    names = ("pbce-gae", "auto", "fml-pooled", "toeplitz-pooled", "pbce-pooled", "auto-pooled")
    rows = list(itertools.product(links, POINTS))
    results = _run_all([(links[name], *point) for name, point in rows], names, slots)
    for (name, (count, rot_db)), row in zip(rows, results, strict=True):
        print(f"| {name} | {count} | {rot_db} |", " | ".join(f"{one:.0f}" for one in row), "|")
    leads = results - results[:, 2:4].max(axis=1, keepdims=True)
    for label, row in (("Mean lead", leads.mean(axis=0)), ("Worst", leads.min(axis=0))):
        print(f"| {label} | | |", " | ".join(f"{one:+.1f}" for one in row), "|")


def others(slots=24):
    """Each CDL with each change from 24 blocks, 32 elements, full load and T = 4."""
    changes = {
        "none": ({}, 4),
        "4 blocks": ({"blocks": 4}, 4),
        "64 blocks": ({"blocks": 64}, 4),
        "8 elements": ({"elements": 8}, 4),
        "64 elements": ({"elements": 64, "blocks": 8}, 4),
        "half load": ({"load": 0.5}, 4),
        "T = 1": ({}, 1),
        "T = 24": ({}, 24),
        "8 elements, 4 blocks, T = 1": ({"elements": 8, "blocks": 4}, 1),
        "8 elements, half load, T = 24": ({"elements": 8, "load": 0.5}, 24),
    }
    for label, (keys, count) in changes.items():
        cases = [(keys | {"channel": f"cdl-{m}"}, count, rot) for m in "abcde" for rot in (10, 20)]
        share = np.clip(24 / keys.get("blocks", 24), 0.4, 6) * (0.5 if "64 e" in label else 1)
        ours, rival = _run_all(cases, ("auto-pooled", "fml-pooled"), int(slots * share)).T
        print(
            f"| {label} | {(ours - rival).mean():+.1f} | {(ours - rival).min():+.1f} |", flush=True
        )


def sequence(count, speed_deg_per_s=0.0, refade=False, redraw=30, snapshots=2):
    """Frames of two flat blocks of the standard scene, 52 a second."""
    rng, frames = np.random.default_rng(SEED), []
    for number in range(count):
        drawing, turn = (
            np.random.default_rng([SEED, number // redraw]),
            speed_deg_per_s * number / 52,
        )
        scene = SceneModel().draw(drawing, turn_deg=turn, fader=rng if refade else None)
        users = UniformLine(32).steering(rng.uniform(0, 360, 6)) * complex_normal(rng, 6)
        seen = np.array([scene.snapshots(snapshots, rng) for _ in range(2)])
        channels = users.T.reshape(2, 3, 32).sum(axis=1) / np.sqrt(3)
        frames.append((seen, np.array([scene.covariance] * 2), channels))
    return frames


SEQUENCES = {
    "Still": {},
    "Fading": {"refade": True},
    "Moving at 10°/s": {"speed_deg_per_s": 10},
    "Moving at 100°/s": {"speed_deg_per_s": 100},
    "New in every frame": {"redraw": 1},
}


def with_and_without_memory(name, frames):
    return [_points(name, frames, forgetting) for forgetting in (0.0, 0.9)]


def memory(count=240):
    for label, keys in SEQUENCES.items():
        frames, names = sequence(count, **keys), ("auto", "pbce-gec", "fml-pooled", "auto-pooled")
        pairs = ("{:.1f} → {:.1f}".format(*with_and_without_memory(name, frames)) for name in names)
        print(f"| {label} |", " | ".join(pairs), "|")


def table(trials=400):
    array = MeasuredArray(Path(os.environ["TESTBED_DATA"]))
    for count, rot_db in POINTS:
        row = [*array.points(count, rot_db, trials), *array.points(count, rot_db, trials, 10)[::2]]
        print(f"| {count} | {rot_db} |", " | ".join(f"{one:.0f}" for one in row), "|")


if __name__ == "__main__":
    one_blas_thread()
    parts = {"cell": cell, "others": others, "memory": memory, "table": table}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
