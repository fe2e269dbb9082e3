"""This module counts decoded bits: as they were sent, and as link adaptation would send them."""

from collections import Counter

import numpy as np

from analysis.numerics import RealArray
from analysis.performance.intervals import Interval, Mean
from testbed.waveforms.decoding import Decoding, Findings
from testbed.wording import counted

#: Link adaptation aims at this block error rate, which is the usual one for a first transmission.
BLER_TARGET = 0.1
#: The scheduler's margin rises by this much after a failure, and falls back a little at a time.
STEP_DB = 0.5
#: The margin starts at the first of these, and stays within plus or minus the second.
FIRST_OFFSET_DB, MOST_OFFSET_DB = 1.0, 20.0
#: The weight that the scheduler keeps of the slots before the last.
MEMORY = 0.75
#: A warning names this many of the other grants, the most frequent first.
NAMED_GRANTS = 4


class FindingsTally:
    """A FindingsTally counts the slots that had another grant, were set aside or gave a warning.

    set_aside: how many slots, by reason.
    """

    def __init__(self) -> None:
        self.slots, self.set_aside = 0, Counter[str]()
        self._grants, self._remarks = Counter[str](), Counter[str]()

    def add(self, findings: Findings) -> None:
        """Count one slot."""
        self.slots += 1
        self.set_aside.update(filter(None, [findings.set_aside]))
        self._grants.update(filter(None, [findings.other_grant]))
        self._remarks.update(findings.remarks)

    @property
    def has_sound_slots(self) -> bool:
        """Tell whether any slot has not been set aside."""
        return self.slots > self.set_aside.total()

    def warnings(self) -> list[str]:
        """Return all that was found, in whole sentences."""
        of_all, found = f"of {counted(self.slots, 'slot')}", []
        if self._grants:
            named = [f"{grant} in {n}" for grant, n in self._grants.most_common(NAMED_GRANTS)]
            rest = ", and others" if len(self._grants) > NAMED_GRANTS else ""
            found.append(
                f"{self._grants.total()} {of_all} had another grant than the configured one: "
                f"{', '.join(named)}{rest}. Every estimator is scored on the grant that was sent."
            )
        if self.set_aside:
            reasons = " ".join(f"In {n}, {reason}." for reason, n in self.set_aside.most_common())
            found.append(
                f"Set aside from every estimator's BLER and goodput: {self.set_aside.total()} "
                f"{of_all}, which failed with SINR to spare. {reasons}"
                if self.has_sound_slots
                else "The BLER and the goodput say nothing of the interference, because every "
                f"slot failed with SINR to spare. {reasons}"
            )
        return found + [f"In {n} {of_all}, {remark}." for remark, n in self._remarks.items()]


class GoodputTally:
    """A GoodputTally adds up one estimator's slots, in the order in which they were received.

    It also runs an outer-loop link adaptation. Each slot gets the largest MCS whose smoothed margin
    is at least an offset. The offset rises by STEP_DB after a failure, and falls by STEP_DB *
    BLER_TARGET / (1 - BLER_TARGET) after a success, so it is steady at BLER_TARGET.

    failures: the share of slots whose CRC fails. delivered: the payload, over the air time.
    findings: of all the slots. Those that were set aside count only while there are no others.
    """

    def __init__(self) -> None:
        self.findings = FindingsTally()
        self._begin()

    def _begin(self) -> None:
        self.failures, self.delivered, self._delivered_share = Mean(), Mean(), Mean()
        self._adapted_bits, self._adapted_time_s = 0, 0.0
        self._margins_db: RealArray | None = None
        self._offset_db = FIRST_OFFSET_DB

    def add(self, slot: Decoding) -> None:
        """Count one slot, and let the link adaptation learn from it."""
        had_sound_slots = self.findings.has_sound_slots
        self.findings.add(slot.findings)
        if had_sound_slots and slot.findings.set_aside:
            return
        if self.findings.has_sound_slots and not had_sound_slots:
            self._begin()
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
        """Return the share of slots whose CRC failed; None if there were no slots."""
        return self.failures.value if self.slots else None

    def bler_interval(self, scenes: float = np.inf) -> Interval | None:
        """Return the 95% interval of the BLER, given so many independent scenes."""
        return self.failures.share_interval(scenes) if self.slots else None

    @property
    def goodput_bps(self) -> float | None:
        """Return the payload that got through over the air time; None if there were no slots."""
        return self.delivered.value if self.slots else None

    def goodput_interval(self, scenes: float = np.inf) -> Interval | None:
        """Return the 95% interval of the goodput, in bit/s.

        It is that of the share of the bits that get through, times the rate at which they are sent.
        """
        if not self.slots:
            return None
        sent_bps = self._delivered_share.count / self.delivered.count
        low, high = self._delivered_share.share_interval(scenes)
        return min(low * sent_bps, self.delivered.value), max(high * sent_bps, self.delivered.value)

    @property
    def predicted_goodput_bps(self) -> float | None:
        """Return the goodput that link adaptation would reach.

        The first slot only informs the scheduler, so it does not count.
        """
        return self._adapted_bits / self._adapted_time_s if self._adapted_time_s else None
