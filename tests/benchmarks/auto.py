"""auto against its rivals, on the same trials: python -m tests.benchmarks.auto PART [TRIALS]

PART is standard or map. Figures are throughputs in points of the perfect-knowledge
rate, each with the back-off that is best for it.
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from analysis.estimators import built_in, from_function
from analysis.throughput import BACKOFFS, rate
from testbed.config.sweep import SweepSettings
from testbed.config.tables import AnalysisConfig
from testbed.receiver.receiver import Receiver
from testbed.runners.batches import one_blas_thread
from testbed.runners.scene_trials import TrialsJob
from tests.benchmarks.predictive import predictive

SEED = 2026  # Not the seed with which the constants were chosen.
BASELINES = ("fml", "loaded", "rblw", "oas")
CONDITIONS = {
    "4 interferers": {},
    "1 interferer": {"interferers": 1},
    "8 interferers": {"interferers": 8},
    "10° errors": {"element_error_deg": 10},
    "1 interferer, 10° errors": {"interferers": 1, "element_error_deg": 10},
    "30% diffuse": {"diffuse_share": 0.3},
    "noise told +2 dB": {"noise_error_db": 2},
    "noise told -2 dB": {"noise_error_db": -2},
}


def points(keys, rot_db, snapshots, names, trials):
    settings = SweepSettings(**keys)
    rival = from_function(lambda seen, noise_power: predictive(seen), "predictive")
    estimators = tuple(rival if name == rival.name else built_in(name) for name in names)
    receiver = Receiver(
        estimators, AnalysisConfig.of(snapshots=snapshots, paths=settings.path_count)
    )
    job = TrialsJob(settings.experiment(rot_db, snapshots), receiver, SEED, range(trials))
    scores = [score for score, _ in job.run()]
    best = sum(rate(score.best_sinrs[0]) for score in scores)
    outcomes = [[one.outcome for one in score.estimators.values()] for score in scores]
    sinrs = [[(one.combiners.predicted_sinrs[0], one.sinrs[0]) for one in row] for row in outcomes]
    predicted, achieved = rate(np.array(sinrs)).T[..., None]
    sent = predicted * BACKOFFS
    return 100 * (sent * (sent <= achieved)).sum(axis=1).max(axis=1) / best


def run_all(cells, names, trials):
    with ProcessPoolExecutor(initializer=one_blas_thread) as pool:
        jobs = [pool.submit(points, *cell, names, trials) for cell in cells]
        return np.array([job.result() for job in jobs])


def standard(trials=1000):
    cells = [({}, rot, count) for rot in (-10, 0, 10, 20) for count in (2, 4, 8, 16)]
    results = run_all(cells, ("auto", "pbce-gae", "predictive"), trials)
    for (_, rot, count), row in zip(cells, results, strict=True):
        print(f"ROT {rot}, T {count}: auto, pbce-gae, predictive {row.round(1)}")
    print(
        f"Worst against the better rival: {(results[:, 0] - results[:, 1:].max(axis=1)).min():+.1f}"
    )
    print(
        f"Mean lead over pbce-gae from ROT 10 dB: {(results[8:, 0] - results[8:, 1]).mean():+.1f}"
    )


def robustness_map(trials=100):
    """Cells that fall short are run again with ten times the trials."""
    grid = list(itertools.product(CONDITIONS, (4, 16, 64), (-10, 15, 40), (1, 2, 8, 256)))
    cells = [(CONDITIONS[name] | {"elements": n}, rot, count) for name, n, rot, count in grid]

    def leads(chosen, count):
        results = run_all([cells[index] for index in chosen], ("auto", *BASELINES), count)
        return results[:, 0] - results[:, 1:].max(axis=1)

    lead = leads(range(len(cells)), trials)
    doubtful = np.flatnonzero(lead < -1.5)
    lead[doubtful] = leads(doubtful, 10 * trials) if len(doubtful) else []
    for name, block in zip(CONDITIONS, lead.reshape(len(CONDITIONS), 3, -1), strict=True):
        print(
            f"| {name} |", " | ".join(f"{row.min():+.1f} / {row.mean():+.1f}" for row in block), "|"
        )
    for index in np.flatnonzero(lead < -2):
        print("Short: {}, N = {}, ROT {} dB, T = {}:".format(*grid[index]), f"{lead[index]:.1f}")
    print(f"{np.count_nonzero(lead < -2)} of {len(lead)} cells fall short")


if __name__ == "__main__":
    one_blas_thread()
    parts = {"standard": standard, "map": robustness_map}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
