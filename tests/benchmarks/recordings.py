"""The measured recordings: TESTBED_DATA=... python -m tests.benchmarks.recordings"""

import logging
import os
import tempfile
from pathlib import Path

import testbed
from testbed.cli.terminal import print_table
from testbed.report import table
from tests.recordings import import_all, median_angle_error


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
            print("\n" + table.setting(result))
            print_table(table.cells(result))
            print(result.verdict)
            for name in result.captures[0].angles_deg:
                error = median_angle_error(result, angles, name)
                print(f"{name}: median angle error {error:.2f} degrees")


if __name__ == "__main__":
    main()
