"""This module puts a reference through the check of the samples' health, and mends it."""

from dataclasses import dataclass

import numpy as np

from analysis.health.faults import CORRECTED, STRETCH_LEFT_OUT, Damage, grouped
from analysis.health.monitor import Monitor
from analysis.numerics import BoolArray, ComplexArray, IntArray
from calibration.channels.alignment import MAX_DELAY_SAMPLES, MAX_LATE_SAMPLES
from calibration.errors import CalibrationError

#: The other kinds are the calibration's own work: it measures them, or gives the channel a status.
MENDED = ("gap", "late", "slip", "slipping", "gain step")


@dataclass(frozen=True)
class MendedReference:
    """A MendedReference holds the sound part of a reference, with its channels in line.

    late: (channels,), the whole delays that were taken out. copied: which channels repeat another.
    """

    samples: ComplexArray
    late: IntArray
    copied: BoolArray
    warnings: list[str]


def mend_reference(samples: ComplexArray, least: int) -> MendedReference:
    """Check raw (channels, L) samples, and refuse them if fewer than `least` are sound."""
    channels, length = samples.shape
    monitor = Monitor(np.ones(channels, dtype=bool), length, "recording", MAX_DELAY_SAMPLES)
    monitor.add(samples, 0)
    found = monitor.result().faults
    damage = Damage(tuple(one for one in found if one.kind in MENDED))
    late, copied, warnings = np.zeros(channels, dtype=int), np.zeros(channels, dtype=bool), []
    for fault in found:
        if fault.kind == "copied" and fault.action != STRETCH_LEFT_OUT:
            copied[list(fault.channels)] = True
        if fault.kind == "late" and fault.action == CORRECTED:
            late[list(fault.channels)] = fault.size
    for fault, _ in grouped(damage.faults):
        where = f"between samples {fault.start} and {fault.stop} of the reference"
        warnings.append(fault.in_words(channels, where))
    if not damage.faults:
        return MendedReference(samples, late, copied, warnings)
    sound = damage.sound(0, length)
    if sound.sum() < least or np.ptp(late) > MAX_LATE_SAMPLES:
        raise CalibrationError(f"The reference is too damaged to use. {' '.join(warnings)}")
    return MendedReference(damage.mend(samples, 0)[:, sound], late, copied, warnings)
