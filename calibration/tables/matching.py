"""This module lines a response table up with a calibration, or makes one from calibrations.

The channels receive G T(direction), where T is the response table and G holds one unknown gain for
each element: what these cables and receivers do, over what the turntable's did. A reference over
the air shows G T at its own direction, and so gives G. The estimators then get
a(reference) T(direction) / T(reference), where a is the plane wave that the calibration assumed.
With several references, G is fitted to all of them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.array.response_table import ResponseTable
from analysis.numerics import ComplexArray, power
from calibration.channels.diagnosis import general_warnings
from calibration.errors import CalibrationError
from calibration.model import Calibration
from calibration.placement import Placement
from calibration.setup import Setup

#: Fewer directions than this cannot show how a response curves between them.
MIN_DIRECTIONS = 3
#: A reference further than this from a measured direction gets a warning, since a response can
#: change much in that angle.
MAX_GAP_DEG = 5.0
#: Plane waves explain 0.91 of a measured 60 GHz array, and next to nothing at wrong positions.
MIN_PLANE_WAVE_SHARE = 0.6
#: The gains and the references' common factors are fitted in turn so many times.
ALIGNMENT_PASSES = 10
AS_IT_IS = (
    "so the table of responses is used as it is. That holds only if it describes {}. "
    "Otherwise {}, and calibrate over the air from a direction in the table."
)
#: This stands in for the power of an element that never responds.
TINY = 1e-30
#: A warning names at most so many references, to stay readable.
LISTED_REFERENCES = 8


def fits_positions(table: ResponseTable, setup: Setup) -> bool:
    """Return whether plane waves on the setup's positions explain the measured phases.

    The phasors of T over the plane waves then have rank 1: one phase for each element, and one for
    each direction. The test is the share of their power in the largest singular value.
    """
    heard = table.responses.any(axis=1)
    ideal = np.exp(2j * np.pi * setup.places_m @ table.directions.T / setup.wavelength_m)
    left = np.exp(1j * np.angle(table.responses * ideal.conj()))[heard]
    share, chance = np.linalg.eigvalsh(left @ left.conj().T)[-1] / left.size, 1 / min(left.shape)
    return bool(share - chance >= MIN_PLANE_WAVE_SHARE * (1 - chance))


def _received(calibration: Calibration, place: Placement, placed: bool) -> ComplexArray:
    """Return the reference as the channels had it; as from afar, if the positions are known."""
    place = replace(place, range_m=None) if placed else place
    return calibration.gain * calibration.manifold.response(calibration.setup, place)


def expected_response(calibration: Calibration, place: Placement) -> ComplexArray:
    """Return what the raw channels should give of a reference there, up to a common factor."""
    table, modelled = calibration.table, _received(calibration, place, placed=False)
    if not (table and table.has_angles) or place.splitter or calibration.placements == (place,):
        return modelled
    listed = table.toward(place.angle_deg, place.elevation_deg)[:, 0]
    if place.range_m and fits_positions(table, calibration.setup):
        far = _received(calibration, place, placed=True)
        listed = listed * modelled / np.where(far != 0, far, 1)
    return np.where(listed != 0, listed, modelled)


def _near_field_warnings(places: Sequence[Placement], placed: bool) -> list[str]:
    if placed or not any(place.range_m for place in places):
        return []
    return [
        "The element positions are unknown, so the reference's range cannot be allowed for. "
        "The table of responses holds only if that range is in the far field."
    ]


def _channel_gains(received: ComplexArray, listed: ComplexArray) -> ComplexArray:
    """Return G, by alternating least squares on received[n, k] = G[n] listed[n, k] c[k].

    Both arrays are (elements, references), and each reference has an unknown factor c.
    """
    scaled = listed * (np.arange(listed.shape[1]) == np.abs(listed).min(axis=0).argmax())
    for _ in range(ALIGNMENT_PASSES):
        gains = (scaled.conj() * received).sum(axis=1) / np.maximum(power(scaled).sum(axis=1), TINY)
        model = gains[:, None] * listed
        scaled = listed * (model.conj() * received).sum(axis=0) / power(model).sum(axis=0)
    return np.asarray(gains)


def alignment_warnings(
    calibration: Calibration | None, table: ResponseTable, placed: bool
) -> list[str]:
    """Return why a response table from elsewhere may not hold with this calibration."""
    if calibration is None:
        advice = "give it angles if it has none"
        described = "these very channels, with the phases that they had in this capture"
        return ["There is no calibration, " + AS_IT_IS.format(described, advice)]
    places = calibration.placements
    if not table.has_angles:
        described = "the samples after this calibration"
        return ["No angles are listed, " + AS_IT_IS.format(described, "save its azimuths with it")]
    if calibration.is_from_table:
        described = "the samples after these gains are corrected"
        return ["The gains name no direction, " + AS_IT_IS.format(described, "leave them out")]
    if places[0].splitter:
        described = "the antennas at the connectors where the splitter was attached"
        return ["A splitter bypasses the antennas, " + AS_IT_IS.format(described, "remove it")]
    gap_deg = table.gaps_deg([p.angle_deg for p in places], [p.elevation_deg for p in places]).max()
    far = (
        f"The reference lies {gap_deg:.0f}° from the nearest direction in the table of responses, "
        "so the two may be lined up wrongly. Calibrate from a direction that was measured."
    )
    return ([far] if gap_deg > MAX_GAP_DEG else []) + _near_field_warnings(places, placed)


def with_table(calibration: Calibration, table: ResponseTable, placed: bool = True) -> Calibration:
    """Return the calibration with a response table that was measured through other receivers.

    placed: False if the calibration's element positions are known to be a mere default.
    """
    places, gains, table = calibration.placements, calibration.gain, table.normalized()
    if table.has_angles and not places[0].splitter:
        placed = placed and fits_positions(table, calibration.setup)
        received = np.column_stack([_received(calibration, place, placed) for place in places])
        listed = table.toward([p.angle_deg for p in places], [p.elevation_deg for p in places])
        # The responses are by element, and a fit over several angles may have found swapped cables.
        order = calibration.manifold.order
        table = table.with_responses(table.responses[order])
        gains = _channel_gains(received, listed[order])
    return replace(calibration, table=table.with_responses(gains[:, None] * table.responses))


def tabulate(
    references: Sequence[Calibration], places: Sequence[Placement], *, force: bool = False
) -> Calibration:
    """Return the soundest reference's calibration, with a response table made from them all.

    places: where each reference was. It may be behind an array that passes for a line.
    """
    setup = references[0].setup
    warnings = [
        text for one in references for text in references[0].check_fits(one.setup, force=force)
    ]
    if any(len(one.placements) > 1 for one in references) or any(p.splitter for p in places):
        raise CalibrationError("Each reference for a table must be from one angle, over the air.")
    if len({(place.angle_deg, place.elevation_deg) for place in places}) < MIN_DIRECTIONS:
        raise CalibrationError(
            f"A table needs references from at least {MIN_DIRECTIONS} directions, and is good "
            "with two or more to a beamwidth. Give more with --from."
        )

    def table_of(placed: bool) -> ResponseTable:
        columns = np.column_stack([_received(one, one.placements[0], placed) for one in references])
        azimuths, elevations = np.array([(p.angle_deg, p.elevation_deg) for p in places], float).T
        # The source's level may have changed, so only each column's shape is kept.
        return ResponseTable(columns / np.sqrt(power(columns).mean(axis=0)), azimuths, elevations)

    def soundness(one: Calibration) -> tuple[bool, int, int, float]:
        """Return a key that prefers a reference over the air, with sound channels, from ahead."""
        place = one.placements[0]
        ahead = np.cos(np.radians([place.angle_deg, place.elevation_deg])).prod()
        return not place.splitter, int(one.live.sum()), one.status.count("ok"), float(ahead)

    placed, base = fits_positions(table_of(True), setup), max(references, key=soundness)
    if base.placements[0].splitter:
        raise CalibrationError("Every reference is behind the array. Add some from its front.")
    warnings += _near_field_warnings(places, placed)
    for fault in ("clipping", "unstable"):
        spoilt = [str(p) for p, one in zip(places, references, strict=True) if fault in one.status]
        if spoilt:
            listed = ", ".join(spoilt[:LISTED_REFERENCES])
            warnings.append(
                f"A channel is {fault} with the reference {listed}, so the table "
                "is in doubt there. Measure those directions again."
            )
    doubts = {
        text: place
        for place, one in zip(places, references, strict=True)
        for text in general_warnings(one.warnings, one.status)
        if text not in base.warnings
    }
    warnings += [f"With the reference {p}: {text}" for text, p in doubts.items()][
        :LISTED_REFERENCES
    ]
    return replace(
        base, table=table_of(placed), warnings=(*dict.fromkeys(warnings), *base.warnings)
    )
