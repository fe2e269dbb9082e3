"""This module makes one array of several sources' channels, and chooses among them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from captures.errors import CaptureError
from captures.importers.source import Read, Source, end_to_end
from captures.layout import Array


def _timeline(source: Source) -> list[range]:
    """Return the counts of the recorder's clock that each segment covers."""
    parts = source.parts(range(source.length))
    return [range(one.clock or 0, (one.clock or 0) + len(part)) for part, one in parts]


def _overlaps(first: Sequence[range], second: Sequence[range]) -> list[range]:
    """Return the times that both of two rising lists of ranges cover."""
    both, a, b = [], 0, 0
    while a < len(first) and b < len(second):
        both.append(range(max(first[a].start, second[b].start), min(first[a].stop, second[b].stop)))
        a, b = (a + 1, b) if first[a].stop < second[b].stop else (a, b + 1)
    return [times for times in both if times]


def _shifted(read: Read, by: int, start: int, stop: int) -> Array:
    return read(start + by, stop + by)


def _during(source: Source, times: Sequence[range]) -> Source:
    """Return the source cut down to those counts of its clock, all of which it must cover."""
    own = iter(zip(_timeline(source), source.parts(range(source.length)), strict=True))
    covered, (part, segment) = next(own)
    pieces, segments, start = [], [], 0
    for wanted in times:
        while wanted.start not in covered:
            covered, (part, segment) = next(own)
        by = part.start + wanted.start - covered.start
        pieces.append((len(wanted), partial(_shifted, source.read, by)))
        segments.append(replace(segment, start=start, clock=wanted.start))
        start += len(wanted)
    return replace(source, length=start, read=end_to_end(pieces)[1], segments=tuple(segments))


def _lined_up(sources: Sequence[Source]) -> tuple[Sequence[Source], list[str]]:
    """Cut sources with a common clock to the times that all hold, and return them with notices."""
    clocks = [[segment.clock for segment in source.segments] for source in sources]
    starts = [[segment.start for segment in source.segments] for source in sources]
    same = all(own == clocks[0] for own in clocks)
    if not all(source.shared_clock for source in sources):
        differ = "The channels lost samples at different places, so they may not line up."
        return sources, [] if same else [differ]
    if same and all(own == starts[0] for own in starts):
        return sources, []
    times = _timeline(sources[0])
    for source in sources[1:]:
        times = _overlaps(times, _timeline(source))
    if not times:
        return sources, [
            "By their time stamps, the channels were not recorded at the same time. They are "
            "taken to start together. Check that the files belong to one recording."
        ]
    return [_during(source, times) for source in sources], [
        "The channels start, or lose samples, at different times. They are lined up by their time "
        f"stamps, and the {sum(map(len, times))} samples that all of them hold are kept."
    ]


def side_by_side(sources: Sequence[Source]) -> Source:
    """Return the sources' channels as one source, lined up in time and cut to the shortest."""
    if len(sources) == 1:
        return sources[0]
    for source in sources:
        carriers = [{s.carrier_hz for s in each.segments} for each in (source, sources[0])]
        if source.sample_rate_hz != sources[0].sample_rate_hz or carriers[0] != carriers[1]:
            raise CaptureError(
                f"{sources[0].channel_names[0]} and {source.channel_names[0]} differ in sample "
                "rate or frequency, so they are not one array. Check the files."
            )
    sources, timing = _lined_up(sources)
    notices = [notice for source in sources for notice in source.notices] + timing
    shortest = min(sources, key=lambda source: source.length)
    if any(source.length > shortest.length for source in sources):
        notices.append(
            f"The channels differ in length. All are cut to the {shortest.length} samples of the "
            f"shortest, {shortest.channel_names[0]}."
        )
    return replace(
        sources[0],
        channel_names=tuple(name for source in sources for name in source.channel_names),
        length=shortest.length,
        read=lambda start, stop: np.concatenate([source.read(start, stop) for source in sources]),
        notices=tuple(dict.fromkeys(notices)),
    )


def as_array(sources: Sequence[Source], positions_m: Array | None = None) -> Source:
    """Return `side_by_side` of the sources, with the elements' positions if they are known.

    Each source may carry the whole array's positions, or only its own elements'.

    positions_m: the whole array's (elements, 3), for sources that carry none.
    """
    source = side_by_side(sources)
    if len(sources) == 1 and source.polarization is not None:
        return source
    count = len(source.channel_names)
    rows = [one.first_element + n for one in sources for n in range(len(one.channel_names))]
    rows = rows if len(set(rows)) == count and min(rows) >= 0 else list(range(count))

    def from_whole(whole: Array | None) -> Array | None:
        if whole is None or len(whole) <= max(rows):
            return whole
        return whole[rows]

    own = [one.positions_m for one in sources if one.positions_m is not None]
    candidates = [
        np.concatenate(own) if len(own) == len(sources) else None,
        from_whole(source.positions_m),
        from_whole(positions_m),
    ]

    def fits(places: Array | None) -> bool:
        if places is None or len(places) != count:
            return False
        # Each place holds one element, or else each holds an element of either polarization.
        repeats = set(np.unique(places, axis=0, return_counts=True)[1])
        return repeats == {1} or (repeats == {2} and count > 2)

    return replace(source, positions_m=next(filter(fits, candidates), None), polarization=None)


def picked(source: Source, pick: Sequence[int]) -> Source:
    """Return a source of these channels, in this order, with their names and positions."""
    count, rows = len(source.channel_names), list(pick)
    if len(set(rows)) < max(len(rows), 2) or not all(0 <= row < count for row in rows):
        raise CaptureError(
            f"--pick {','.join(map(str, rows))} does not suit the recording's {count} channels. "
            f"Name at least two of 0 to {count - 1}, each once."
        )
    return replace(
        source,
        channel_names=tuple(source.channel_names[row] for row in rows),
        read=lambda start, stop: source.read(start, stop)[rows],
        positions_m=None if source.positions_m is None else source.positions_m[rows],
        polarization=None if source.polarization is None else source.polarization[rows],
    )
