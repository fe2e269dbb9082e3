"""The measured four-USRP recordings of Kevin Chen, Michael Crouse and Marcus Comiter.

KevinHCChen/wireless-aoa, MIT licence. Each holds a reference tone from broadside, then a target.
"""

import csv

import numpy as np

import testbed

RIG = {"sample_rate_hz": 500e3, "carrier_hz": 916e6, "spacing_m": 0.15}
REFERENCE_SPAN, TARGET_SPAN = (100, 900), (1100, 1900)


def listing(data):
    """Each recording's row of truth.csv, and its four files."""
    folder = data / "recordings" / "usrp-ula4"
    with (folder / "truth.csv").open() as table:
        return [
            (row, [folder / f"trimmed_rx{n}_{row['recording']}.dat" for n in (1, 2, 3, 4)])
            for row in csv.DictReader(table)
        ]


def import_all(data, place, calibrated=True):
    """The targets as captures, each with its own calibration, and their true angles."""
    captures, angles = [], []
    for row, files in listing(data):
        stem, calibration = f"{row['recording']}-{'calibrated' if calibrated else 'raw'}", None
        if calibrated:
            reference = place / f"{stem}-reference.h5"
            testbed.import_recording(files, reference, samples=REFERENCE_SPAN, **RIG)
            calibration = testbed.calibrate_from(
                reference, place / f"{stem}-cal.h5", reference_angle_deg=0
            )
        captures.append(place / f"{stem}.h5")
        testbed.import_recording(
            files, captures[-1], samples=TARGET_SPAN, calibration=calibration, **RIG
        )
        angles.append(float(row["angle_deg"]))
    return captures, np.array(angles)


def median_angle_error(analysis, angles, estimator="pbce-gae"):
    found = [capture.angles_deg[estimator][0] for capture in analysis.captures]
    return float(np.median(np.abs(found - angles)))
