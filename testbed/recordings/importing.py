"""This module settles a recording's rate, carrier and array, and stores it as a capture."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from analysis.array.geometry import SPEED_OF_LIGHT_M_S, PlacedArray
from calibration import Calibration, Setup, load_table, storage
from captures.importers.convert import write_recording
from captures.importers.source import Source
from captures.layout import Header, Record
from testbed.acquisition.from_recording import write_frames
from testbed.config.schema import Config
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings
from testbed.headers import table_groups
from testbed.recordings.reference_marks import LINE_TOLERANCE, reference_marks
from testbed.version import software

#: Segments have the same setting if they differ by less than this share, which is rounding.
STEADY_TOLERANCE = 1e-6
#: A flag may differ from the file by this share without a warning, since people round.
FLAG_TOLERANCE = 1e-4
#: A line runs along the file's x axis if this share of its spacing lies that way.
ALONG_AXIS_SHARE = 0.9
#: A carrier under this, or a spacing outside these wavelengths, likely lacks its unit.
LOWEST_CARRIER_HZ, USUAL_SPACING_WAVELENGTHS = 1e5, (0.02, 10)
REPEATED_PLACES = (
    "The file puts two elements in the same place. If they are its two polarizations, PBCE and the "
    "angles need to know: import again with a --config that sets array.polarizations = 2 or "
    "array.polarization, or save `polarization` in the file, with 0 or 1 for each element."
)


@dataclass(frozen=True)
class ImportSummary:
    """An ImportSummary says what an import stored. `samples` counts those of one element."""

    path: Path
    frames: int
    elements: int
    samples: int
    warnings: tuple[str, ...]


def _span(samples: tuple[int | None, int | None], length: int) -> range:
    """Return the range that --samples asks for, or raise InputError if it is not all there."""
    start, stop = samples[0] or 0, length if samples[1] is None else samples[1]
    if not 0 <= start < stop <= length:
        raise InputError(
            f"--samples {start}:{stop} is not inside the recording. Give a part of 0:{length}."
        )
    return range(start, stop)


def _positive(value: float | None, flag: str, example: str) -> float:
    if value is None:
        raise InputError(f"The files do not say what {flag} is. Give it, as in {flag} {example}.")
    if not 0 < value < math.inf:
        raise InputError(f"{flag} is {value:g}. Give a positive value, as in {flag} {example}.")
    return float(value)


def channel_numbers(pick: str | Sequence[int] | None) -> tuple[int, ...] | None:
    """Return the channels that --pick names, from text or from a list of whole numbers."""
    try:
        if isinstance(pick, str):
            return tuple(map(int, pick.replace(",", " ").split()))
        return None if pick is None else tuple(map(operator.index, pick))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"--pick is {pick!r}. Give channel numbers from 0, as in --pick 3,4,0."
        ) from error


def _steady(source: Source, span: range, setting: str, change: str) -> float | None:
    """Return a setting of the segments, which must be the same all through the span."""
    parts = [(part, getattr(segment, setting)) for part, segment in source.parts(span)]
    known = [(part, float(value)) for part, value in parts if value]
    for part, value in known:
        if abs(value / known[0][1] - 1) > STEADY_TOLERANCE:
            raise InputError(
                f"The recording {change} at sample {part.start}. Import one setting at a time, "
                f"as with --samples {span.start}:{part.start}."
            )
    return known[0][1] if known else None


def _geometry(
    source: Source, spacing_m: float | None, config: Config | None, line: Setup, warnings: Warnings
) -> Setup:
    """Return `line` with its elements placed by --spacing, the file, or else the configuration."""
    stated_kinds = config.setup.polarization if config else ()
    if spacing_m is not None:
        if config and config.setup.positions_m:
            warnings.add("--spacing makes a uniform line, so the shape in --config is not used.")
        return replace(line, spacing_m=_positive(spacing_m, "--spacing", "0.15"))
    places = source.positions_m
    if places is not None:
        spacing = PlacedArray.of(places).even_spacing(LINE_TOLERANCE)
        if spacing is None:
            kinds = stated_kinds if len(stated_kinds) == line.elements else ()
            kinds = kinds if source.polarization is None else tuple(source.polarization)
            if len(set(zip(map(tuple, places), kinds or [0] * len(places), strict=True))) < len(
                places
            ):
                warnings.add(REPEATED_PLACES)
            return line.placed_at(places, polarization=kinds)
        if places[1, 0] - places[0, 0] < ALONG_AXIS_SHARE * spacing:
            warnings.add(
                "The elements lie on a line that does not run along the file's own axis. Angles "
                "are from that line's broadside, and positive toward its first element."
            )
        return replace(line, spacing_m=spacing)
    if config is None:
        warnings.add("No --spacing was given, so angles assume half a wavelength.")
    elif (stated := config.array.places_m(line.wavelength_m)) is not None:
        if config.array.elements != line.elements:
            raise InputError(
                f"--config places {config.array.elements} elements, and there are {line.elements}. "
                "It must place exactly the channels that are imported, which --pick can choose."
            )
        return line.placed_at(stated, polarization=stated_kinds)
    elif config.array.spacing_m:
        return replace(line, spacing_m=config.array.spacing_m)
    return line


def _table_groups(
    config: Config | None, setup: Setup, spacing_m: float | None, source: Source
) -> dict[str, Record]:
    if config is None or config.array.responses is None:
        return {}
    placed = config.array.is_placed or spacing_m is not None or source.positions_m is not None
    return table_groups(load_table(config.array.responses, setup.elements), placed)


def _doubt_the_units(setup: Setup, warnings: Warnings) -> None:
    """Warn of a carrier or a spacing so unusual that its unit was likely left out."""
    wavelengths = setup.spacing_m / setup.wavelength_m
    closest, widest = USUAL_SPACING_WAVELENGTHS
    if setup.carrier_hz < LOWEST_CARRIER_HZ or not closest < wavelengths < widest:
        warnings.add(
            f"A carrier of {setup.carrier_hz:g} Hz and a spacing of {setup.spacing_m:g} m "
            f"({wavelengths:.3g} wavelengths) are unusual, and every angle rests on them. "
            "Plain numbers are in Hz and m; you can also write 2.4GHz and 62mm."
        )


def _settle(
    flag: str, example: str, sources: tuple[float | None, ...], warnings: Warnings
) -> float:
    """Return the first known of `sources`: the flag, the file's metadata, the configuration."""
    given, stated, _ = sources
    if given is not None and stated is not None and abs(given / stated - 1) > FLAG_TOLERANCE:
        warnings.add(f"{flag} {given:g} is used, though the file says {stated:g}.")
    return _positive(next((value for value in sources if value is not None), None), flag, example)


def store_source(
    source: Source,
    path: Path,
    *,
    samples: tuple[int | None, int | None],
    sample_rate_hz: float | None,
    carrier_hz: float | None,
    spacing_m: float | None,
    config: Config | None,
    find_frames: bool,
    known: Calibration | None,
    force: bool,
    note: str,
    progress: Progress,
) -> ImportSummary:
    """Store an open recording as a capture. The arguments are as for `import_recording`."""
    warnings = Warnings()
    span, rig = _span(samples, source.length), config.setup if config else None
    warnings.extend(source.notices)
    own_rate = _steady(source, span, "sample_rate_hz", "changes its sample rate")
    own_carrier = _steady(source, span, "carrier_hz", "is retuned")
    rates = (
        sample_rate_hz,
        own_rate or source.sample_rate_hz,
        rig.sample_rate_hz if rig else None,
    )
    carriers = carrier_hz, own_carrier, rig.carrier_hz if rig else None
    rate = _settle("--sample-rate", "500e3", rates, warnings)
    carrier = _settle("--carrier", "916e6", carriers, warnings)
    line = Setup(len(source.channel_names), SPEED_OF_LIGHT_M_S / carrier / 2, carrier, rate)
    setup = _geometry(source, spacing_m, config, line, warnings)
    _doubt_the_units(setup, warnings)
    warnings.extend(known.check_fits(setup, force=force) if known else ())
    origin = {"backend": "import", "channels": source.channel_names}
    if config is not None and find_frames:
        noted = config.model_copy(update={"note": note or config.note})
        frames = write_frames(source, span, noted, setup, known, origin, path, progress, warnings)
    else:
        groups = _table_groups(config, setup, spacing_m, source)
        groups |= {} if known is None else {"calibration": storage.to_record(known)}
        header = Header(
            kind="recording",
            elements=setup.elements,
            frame_samples=len(span),
            sample_rate_hz=rate,
            carrier_hz=carrier,
            spacing_m=setup.spacing_m,
            positions_m=setup.positions_m,
            polarization=setup.polarization,
            software=software(),
            note=note,
            configuration={} if config is None else config.model_dump(mode="json"),
            radio=origin | reference_marks(source, span, setup, warnings),
            groups=groups,
        )
        upright = source
        if config is not None and config.radio.inverted:
            upright = replace(source, read=lambda start, stop: source.read(start, stop).conj())
        frames, notices = write_recording(
            upright, span, header, path, lambda done: progress("Importing", done, len(span))
        )
        warnings.extend(notices)
    return ImportSummary(path, frames, setup.elements, len(span), warnings.messages)
