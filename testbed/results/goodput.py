"""Throughput in decoded bits: as the slots were sent, and as link adaptation would send them."""

import numpy as np

from analysis.numerics import RealArray
from analysis.performance.intervals import Interval, Mean
from testbed.waveforms.decoding import Decoding

BLER_TARGET = 0.1
#: The scheduler's margin rises by this much after a failure, and falls back a little at a time.
STEP_DB, FIRST_OFFSET_DB, MOST_OFFSET_DB = 0.5, 1.0, 20.0
#: The weight that the scheduler keeps of the slots before the last.
MEMORY = 0.75


class GoodputTally:
    """The slots of one estimator, in the order in which they were received.

    failures: the share of slots whose CRC fails. delivered: the payload, over the air time.
    """

    def __init__(self) -> None:
        self.failures, self.delivered, self._delivered_share = Mean(), Mean(), Mean()
        self._adapted_bits, self._adapted_time_s = 0, 0.0
        self._margins_db: RealArray | None = None
        self._offset_db = FIRST_OFFSET_DB

    def add(self, slot: Decoding) -> None:
        self.failures.add_total(not slot.passed, 1)
        self.delivered.add_total(slot.passed * slot.bits, slot.air_time_s)
        self._delivered_share.add_total(slot.passed * slot.bits, slot.bits)
        if self._margins_db is None or len(self._margins_db) != len(slot.margins_db):
            self._margins_db = slot.margins_db
            return
        self._adapt(slot, self._margins_db)
        self._margins_db = MEMORY * self._margins_db + (1 - MEMORY) * slot.margins_db

    def _adapt(self, slot: Decoding, expected_db: RealArray) -> None:
        """Choose the MCS from the earlier slots alone, and see how this one would have borne it."""
        bearable = np.where(expected_db >= self._offset_db, slot.sizes, 0)
        choice = int(bearable.argmax())
        passed = bool(slot.margins_db[choice] >= 0)
        self._adapted_bits += passed * int(slot.sizes[choice])
        self._adapted_time_s += slot.air_time_s
        at_an_end = slot.sizes[choice] == (slot.sizes.max() if passed else slot.sizes.min())
        if not at_an_end:  # There the offset would run away, since no choice follows it.
            step = -STEP_DB * BLER_TARGET / (1 - BLER_TARGET) if passed else STEP_DB
            self._offset_db = float(
                np.clip(self._offset_db + step, -MOST_OFFSET_DB, MOST_OFFSET_DB)
            )

    @property
    def slots(self) -> int:
        return int(self.failures.count)

    @property
    def bler(self) -> float | None:
        return self.failures.value if self.slots else None

    def bler_interval(self, scenes: float = np.inf) -> Interval | None:
        return self.failures.share_interval(scenes) if self.slots else None

    @property
    def goodput_bps(self) -> float | None:
        return self.delivered.value if self.slots else None

    def goodput_interval(self, scenes: float = np.inf) -> Interval | None:
        """That of the share of the bits that get through, times the rate at which they are sent."""
        if not self.slots:
            return None
        sent_bps = self._delivered_share.count / self.delivered.count
        low, high = self._delivered_share.share_interval(scenes)
        return min(low * sent_bps, self.delivered.value), max(high * sent_bps, self.delivered.value)

    @property
    def predicted_goodput_bps(self) -> float | None:
        """The first slot only informs the scheduler, so it does not count."""
        return self._adapted_bits / self._adapted_time_s if self._adapted_time_s else None
