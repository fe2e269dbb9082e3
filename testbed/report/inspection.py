"""This module shows an inspection of a capture as labelled lines."""

from collections import Counter

from testbed.config import waveforms
from testbed.recordings.inspection import Inspection
from testbed.wording import counted, format_hz

#: So many damaged frames are listed by number, which keeps them to one line.
MOST_LISTED = 10


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{number} {name}" for name, number in counts.items())


def _calibration(found: Inspection) -> str:
    if found.calibration is None:
        return "NONE"
    known = found.calibration
    text = f"{known['created']}, {known['reference_kind']}; {_counts(Counter(known['status']))}"
    if known["checks"]:
        text += f"; {counted(known['checks'], 'check')}, {known['drift_deg']:.2f}° rms of drift"
    return text


def lines(found: Inspection) -> list[tuple[str, str]]:
    """Return each line of `testbed inspect`, as its label and its text."""
    state = "still being written" if found.being_written else "NOT finished: its writer stopped"
    frames = waveforms.rules()[found.waveform or waveforms.DEFAULT].frames_in_words
    content = (
        frames if found.kind == "frames" else f"stretches of a recording, {found.samples} samples"
    )
    radio = found.radio.get("identity") or found.radio.get("backend", "unknown")
    levels = found.levels_dbfs
    tuning = f"{format_hz(found.carrier_hz)}, sampled at {format_hz(found.sample_rate_hz)}"
    weakest = levels.index(min(levels))
    rows = [
        ("file", f"{found.path}, made {found.created}; {'complete' if found.complete else state}"),
        ("radio", f"{radio}; {tuning}"),
        ("array", found.array),
        ("calibration", _calibration(found)),
        ("frames", f"{found.frames} {content} over {found.duration_s:.3g} s"),
        ("gaps", f"{found.gaps}" + (f" ({_counts(dict(found.events))})" if found.events else "")),
        ("clipping", f"{found.clipped_frames} frames"),
        ("levels", f"{min(levels):.1f} (channel {weakest}) to {max(levels):.1f} dBFS"),
    ]
    health = found.health
    summary = f"{health.share_in_words} of the samples can be used"
    rows.append(("health", summary if health.findings else "no fault was found in the samples"))
    rows += [("", one.text) for one in health.findings]
    if found.dwells:
        loaded = f"then the weights of {', '.join(found.loaded)}" if found.loaded else "open loop"
        probes = counted(found.dwells, "probing dwell")
        text = f"summed into {counted(found.channels, 'channel')}; {probes}, {loaded}"
        rows.insert(3, ("hybrid", text))
    if found.damaged:
        listed = ", ".join(map(str, found.damaged[:MOST_LISTED]))
        rows.append(("damaged", f"{found.damaged_frames}: frames {listed}"))
    if found.note:
        rows.append(("note", found.note))
    return rows
