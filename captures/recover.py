"""This module copies whatever is still readable into a clean capture."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from captures.errors import CaptureError
from captures.files import new_file
from captures.hdf5_access import writer_is_alive
from captures.layout import Header
from captures.reader import Capture
from captures.writer import CaptureWriter


@dataclass(frozen=True)
class Recovery:
    """A Recovery says what was saved from a damaged capture, and what was lost.

    path, frames: the new file, and how many frames it holds.
    lost_frames: how many the old file listed and could not give.
    lost_parts: the names of the parts of its header that were damaged.
    """

    path: Path
    frames: int
    lost_frames: int
    lost_parts: tuple[str, ...]


def recover_capture(
    path: Path, out: Path, fix: Callable[[Header], Header], advance: Callable[[int, int], None]
) -> Recovery:
    """Copy the sound frames, events and checks of `path` to the new file `out`.

    fix: rebuilds what it can of a header that has lost parts.
    advance: is told how many frames have been passed, and how many there are.
    """
    with Capture(path, salvage=True) as source, new_file(out) as draft:
        if not source.complete and writer_is_alive(path):
            raise CaptureError(f"{path} is still being written. Stop that first.")
        frames = source.sound_frames()
        first = next(frames, None)
        if first is None:
            raise CaptureError(f"No frame of {path} is readable. Copy it again from its source.")
        events, expected = deque(source.events()), 0
        _, example = first
        with CaptureWriter(draft, fix(source.header), example.truth, example.dwells) as writer:
            for check in source.checks():
                writer.add_check(check)
            for index, frame in chain([first], frames):
                while events and events[0].frame <= index:
                    event = events.popleft()
                    writer.log(event.time_s, event.kind)
                if index > expected:
                    writer.log(frame.time_s, "damaged")
                writer.append(frame)
                expected = index + 1
                advance(expected, len(source))
            for event in events:
                writer.log(event.time_s, event.kind)
        return Recovery(out, writer.frames, len(source) - writer.frames, source.lost_parts)
