"""This module puts what an acquisition yields into a capture file."""

import os
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from calibration import Calibration, storage
from calibration.tracking import Check
from captures.files import write_failure
from captures.interrupts import deferred_interrupts
from captures.layout import Frame, Header
from captures.writer import CaptureWriter
from testbed.acquisition.frames import Acquisition, Item
from testbed.acquisition.stream import StreamEvent
from testbed.headers import table_groups
from testbed.radios.rig import Rig
from testbed.version import software


def header_of(rig: Rig, acquisition: Acquisition, calibration: Calibration | None) -> Header:
    """Return the header of a capture from that rig, with any calibration stored in it."""
    array = rig.config.array
    groups = acquisition.groups() | table_groups(array.read_responses(), array.is_placed)
    if calibration is not None:
        groups["calibration"] = storage.to_record(calibration)
    setup = rig.setup
    return Header(
        kind="frames" if acquisition.has_user else "recording",
        elements=setup.elements,
        frame_samples=acquisition.frame_samples,
        sample_rate_hz=setup.sample_rate_hz,
        carrier_hz=setup.carrier_hz,
        spacing_m=setup.spacing_m,
        positions_m=setup.positions_m,
        polarization=setup.polarization,
        software=software(),
        note=rig.config.note,
        configuration=rig.config.model_dump(mode="json"),
        radio=rig.read_back(),
        groups=groups,
    )


class Recorder:
    """A Recorder makes its file at the first frame, so a rig that never works leaves none."""

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self.header = path, header
        self._writer: CaptureWriter | None = None
        self._unwritten: list[Check | StreamEvent] = []
        self.events: Counter[str] = Counter()
        self.clipped_frames = self.checks = 0

    @property
    def frames(self) -> int:
        return self._writer.frames if self._writer else 0

    def add(self, item: Item) -> None:
        """Write a frame, a check or an event. The last two wait until there is a file."""
        if isinstance(item, Frame):
            self._add_frame(item)
            return
        if isinstance(item, StreamEvent):
            self.events[item.kind] += 1
        self.checks += isinstance(item, Check)
        self._unwritten.append(item)
        self._write_the_rest()

    def _add_frame(self, frame: Frame) -> None:
        if self._writer is None:
            with deferred_interrupts():
                self._writer = CaptureWriter(self._path, self.header, frame.truth, frame.dwells)
        self._write_the_rest()
        self._writer.append(frame)
        self._writer.commit()  # Each at once: the next may be long in coming.
        self.clipped_frames += frame.clipped > 0

    def _write_the_rest(self) -> None:
        while self._writer and self._unwritten:
            item = self._unwritten.pop(0)
            if isinstance(item, Check):
                self._writer.add_check(asdict(item))
            else:
                self._writer.log(item.time_s, item.kind)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        if self._writer is not None:
            self._writer.__exit__(*details)
            try:
                with self._path.open("r+b") as file:  # These samples exist nowhere else.
                    os.fsync(file.fileno())
            except OSError as error:
                if not isinstance(details[1], Exception):  # The first failure is the cause.
                    raise write_failure(self._path, error) from error
