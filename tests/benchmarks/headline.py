"""The headline figures, which need no outside data: python -m tests.benchmarks.headline PART

PART is scene (the standard scene against the ROT), snapshots (against T) or cell. Each is a
`testbed sweep` with seed 0, in which PBCE counts the paths itself. Figures are throughputs in % of
the perfect-knowledge rate; a lead is the 95% interval over the best baseline, in points.
"""

import sys
import tempfile
from unittest import mock

import testbed

ONE_BLOCK = ("ls", "fml", "toeplitz", "pbce-gae", "auto")
POOLED = ("fml-pooled", "toeplitz-pooled", "pbce-pooled", "auto-pooled")


def cells(**options):
    with (
        tempfile.TemporaryDirectory() as place,
        mock.patch("testbed.report.sweep_figures.plots", return_value=()),
    ):
        return testbed.sweep(place, workers=2, **options).cells


def show(found, leading):
    print("| ROT dB | T |", " | ".join([*found[0]["estimators"], *leading]), "|")
    for cell in found:
        percent, figures = 100 / cell["optimal_rate"], cell["estimators"]
        shares = [f"{percent * one['throughput']:.0f}" for one in figures.values()]
        for name in leading:
            low, high = figures[name]["lead_over_best_baseline_ci"]
            shares.append(f"{percent * low:+.1f} to {percent * high:+.1f}")
        print(f"| {cell['rot_db']:g} | {cell['snapshots']} |", " | ".join(shares), "|", flush=True)
    sides = (
        100 * abs(end - one["throughput"]) / cell["optimal_rate"]
        for cell in found
        for one in cell["estimators"].values()
        for end in one["throughput_ci"]
    )
    print(f"The widest side of an interval is {max(sides):.1f} points.")
    return found


def scene(trials=500):
    grid = {"rot_db": [-10, 0, 10, 20], "snapshots": 4, "estimators": ONE_BLOCK}
    return show(cells(trials=trials, estimate_paths=True, **grid), ONE_BLOCK[-2:])


def snapshots(trials=500):
    grid = {"rot_db": 10, "snapshots": [1, 2, 4, 8, 16, 48], "estimators": ONE_BLOCK}
    return show(cells(trials=trials, estimate_paths=True, **grid), ONE_BLOCK[-2:])


def cell(trials=50):
    grid = {"rot_db": [0, 10, 20], "snapshots": 4, "estimators": ("ls", "pbce-gae", *POOLED)}
    return show(cells(trials=trials, channel="cdl-c", **grid), POOLED[-2:])


if __name__ == "__main__":
    {"scene": scene, "snapshots": snapshots, "cell": cell}[sys.argv[1]](*map(int, sys.argv[2:]))
