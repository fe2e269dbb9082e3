"""Calibration accuracy on 32 elements: python -m tests.benchmarks.calibration"""

import logging
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import testbed
from tests.calibration.accuracy import accuracy
from tests.calibration.hybrid.one_chain import figures
from tests.calibration.several_angles import FAULTS, trial
from tests.support import rig
from tests.testbed.impaired import EVERY_IMPAIRMENT, IDEAL, calibrate_at, residual_phases_deg

ANGLES = [0, -65, -45, -30, -15, 15, 30, 45, 65]


def against_the_bound():
    for snr_db in (0, 10, 20, 30):
        ratios, coverage = accuracy(32, snr_db, 4096, 200)
        cells = (f"{name} {ratios[name]:.2f} ({coverage[name]:.1%})" for name in ratios)
        print(f"{snr_db} dB: error over the bound (coverage):", ", ".join(cells), flush=True)


def several_angles(sets=40):
    for name, faults in FAULTS.items():
        outcomes = [trial(seed, faults) for seed in range(sets)]
        losses = [one.loss_db for one in outcomes]
        print(
            f"{name}: null depth against one reference's {np.median(losses):+.1f} dB, at worst "
            f"{max(losses):+.1f}; coverage {np.mean([one.phase_coverage for one in outcomes]):.0%} "
            f"in phase and {np.mean([one.gain_coverage for one in outcomes]):.0%} in gain",
            flush=True,
        )


def from_powers(seeds=30):
    """One chain, any phases, gains of 1.5 dB rms, and a reference that wobbles by 0.1 dB."""
    for keys in (
        {"terminated": True},
        {"kind": "sequence"},
        {"kind": "noise"},
        {"kind": "noise", "phase_bits": 2, "gain_bits": 0},
        {"shifter_error_deg": 2},
        {"snr_db": 0},
        {"elements": 64},
    ):
        found = figures(range(seeds), **{"samples": 4096} | keys)
        print(
            f"From powers, {keys}: {found['readings']} readings; at worst "
            f"{found['phase_deg']:.2f} degrees and {found['gain_db']:.2f} dB rms, and "
            f"{found['noise_db']:.2f} dB in the noise; coverage {found['coverage']:.1%}; "
            f"{found['warned']} of {seeds} warned",
            flush=True,
        )


def throughput(keys, angles):
    """The same scenes, whatever the front end."""
    config = rig(**keys)
    with tempfile.TemporaryDirectory() as name:
        place = Path(name)
        calibration = (
            calibrate_at(config, place, angles)
            if angles
            else testbed.calibrate(config, place / "c.h5")
        )
        testbed.capture(config, place / "run.h5", calibration=calibration, frames=1500, seed=1)
        result = testbed.analyze(place / "run.h5", estimators="pbce-gae", paths=12, workers=2)
    return result.estimators["pbce-gae"].throughput


def drift():
    config = rig(emulator__front_end__drift_deg_per_min=10, capture__frames_per_s=2)
    with tempfile.TemporaryDirectory() as name:
        calibration = testbed.calibrate(config, Path(name) / "cal.h5")
        summary = testbed.capture(
            config, Path(name) / "run.h5", calibration=calibration, frames=600, seed=1
        )
        rms = np.sqrt(np.mean(residual_phases_deg(Path(name) / "run.h5") ** 2))
    print(
        f"10 degrees a minute for 5 minutes: {rms:.2f} degrees rms left, "
        f"{summary.check_air_share:.2%} of the air time"
    )


def main():
    logging.disable(logging.WARNING)
    front_end = {key: value for key, value in EVERY_IMPAIRMENT.items() if "front_end" in key}
    with threadpool_limits(1):
        ideal = throughput(IDEAL, None)
        for name, keys, angles in (
            ("Every front-end impairment, one reference", front_end, None),
            ("And coupling, positions and a swap, nine references", EVERY_IMPAIRMENT, ANGLES),
            ("The same with one reference", EVERY_IMPAIRMENT, None),
        ):
            print(
                f"{name}: {throughput(keys, angles) / ideal:.1%} of the ideal {ideal:.2f}",
                flush=True,
            )
        drift()
        against_the_bound()
        several_angles()
        from_powers()


if __name__ == "__main__":
    main()
