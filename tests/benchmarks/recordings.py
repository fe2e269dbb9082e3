"""The measured recordings: TESTBED_DATA=... python -m tests.benchmarks.recordings"""

import logging
import os
import tempfile
from pathlib import Path

import numpy as np

import testbed
from calibration import Placement, Setup, combine_angles, measure
from testbed.cli.terminal import print_table
from testbed.report import analysis_text
from tests.recordings import (
    REFERENCE_SPAN,
    RIG,
    TARGET_SPAN,
    import_all,
    listing,
    median_angle_error,
)


def _responses(data):
    """By site: each target's placement, and its response relative to the broadside reference."""
    setup, sites = Setup(4, RIG["spacing_m"], RIG["carrier_hz"], RIG["sample_rate_hz"]), {}
    for row, files in listing(data):
        samples = np.array([np.fromfile(file, "<c8") for file in files])
        reference = measure(samples[:, slice(*REFERENCE_SPAN)], setup, Placement())
        if reference.live.all():
            place = Placement(float(row["angle_deg"]), float(row["range_m"]))
            target = reference.apply(samples[:, slice(*TARGET_SPAN)])
            sites.setdefault(row["recording"].split("_")[1], []).append(
                (measure(target, setup, place), target)
            )
    return sites


def several_angles(data):
    """Fit each site on every other position, and score the rest; then the other way round."""
    scores, grid = {"one reference": [], "several angles": []}, np.linspace(-90, 90, 1801)
    for measured in _responses(data).values():
        for half in (0, 1):
            fitted = combine_angles([one for one, _ in measured[half::2]])
            for one, target in measured[1 - half :: 2]:
                for name, samples in zip(scores, (target, fitted.apply(target)), strict=True):
                    wavefront = np.linalg.svd(samples, full_matrices=False)[0][:, 0]
                    match = abs(wavefront.conj() @ one.setup.array.steering(grid)) ** 2 / 4
                    error = abs(grid[match.argmax()] - one.placements[0].angle_deg)
                    scores[name].append((error, 10 * np.log10(1 - match.max())))
    for name, rows in scores.items():
        print(
            "{}: median angle error {:.2f} degrees, null depth {:.1f} dB".format(
                name, *np.median(rows, axis=0)
            )
        )


def main():
    logging.disable(logging.WARNING)
    data = Path(os.environ["TESTBED_DATA"])
    with tempfile.TemporaryDirectory() as place:
        raw, angles = import_all(data, Path(place), calibrated=False)
        result = testbed.analyze(raw, estimators="pbce-gae", paths=1, workers=2)
        print(f"Uncalibrated: median angle error {median_angle_error(result, angles):.2f} degrees")
        captures, _ = import_all(data, Path(place))
        for paths in (1, None):
            result = testbed.analyze(captures, paths=paths, workers=2)
            print("\n" + analysis_text.setting(result))
            print_table(analysis_text.rows(result))
            print(result.verdict)
            for name in result.captures[0].angles_deg:
                error = median_angle_error(result, angles, name)
                print(f"{name}: median angle error {error:.2f} degrees")
        for snapshots in (2, 4, 16):
            result = testbed.analyze(
                captures, estimators="auto,fml", snapshots=snapshots, workers=2
            )
            auto, fml = (one.throughput for one in result.estimators.values())
            print(f"T = {snapshots}: auto {auto:.2f}, fml {fml:.2f} bit/s/Hz")
    several_angles(data)


if __name__ == "__main__":
    main()
