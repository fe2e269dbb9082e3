"""This module makes the page of a calibration, which shows the reference before and after it."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from analysis.numerics import ComplexArray, decibels, power, sample_covariance
from calibration import Calibration
from calibration.channels.spectrum import tapered_spectra
from calibration.hybrid.trust import TRUSTED
from calibration.manifold import Manifold
from calibration.model import Analog
from testbed.headers import date_in_words, emulation_notice, rig_facts
from testbed.report import channels, html
from testbed.report.figures import ANGLE_LABEL
from testbed.report.style import add_legend, canvas

SUB_BANDS = 24
#: More channels than this get a colour bar in place of a legend.
MOST_IN_LEGEND = 20
#: At most so many channels are numbered along an axis.
MOST_TICKS = 16
#: A null is shown as no deeper than this power ratio, so that rounding cannot give log(0).
DEEPEST_NULL = 1e-10
COLOURS = {"before": "#d55e00", "after": "#0072b2"}


def _responses(samples: ComplexArray, calibration: Calibration) -> ComplexArray:
    """Return the strongest signal's response in each sub-band, relative to one channel.

    It is the principal eigenvector of the sub-band's sample covariance, divided by its entry for
    the first live channel.

    samples: (channels, samples). The result is (channels, sub-bands).
    """
    spectra = tapered_spectra(samples - samples.mean(axis=1, keepdims=True))
    frequencies, (low, high) = np.fft.fftfreq(spectra.shape[1]), calibration.band[[0, -1]]
    edges = np.linspace(low, high, SUB_BANDS + 1) if low < high else np.array([-0.5, 0.5])
    parts = [spectra[:, (frequencies >= a) & (frequencies <= b)] for a, b in pairwise(edges)]
    vectors = [np.linalg.eigh(sample_covariance(part))[1][:, -1] for part in parts if part.size]
    first = np.isfinite(calibration.calibrated_noise_power).argmax()
    return np.column_stack([vector / (vector[first] or 1) for vector in vectors])


def _errors(views: dict[str, ComplexArray], calibration: Calibration) -> Figure:
    """Draw each channel's gain and phase error, with a column for each of the `views`."""
    figure = Figure(figsize=(8.6, 5), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    setup = calibration.setup
    expected = Manifold.ideal(setup.elements).response(setup, calibration.placements[0])
    live = np.isfinite(calibration.calibrated_noise_power) & calibration.live
    numbers, few = np.flatnonzero(live), setup.elements <= MOST_IN_LEGEND
    scale = ScalarMappable(Normalize(0, setup.elements - 1), "turbo")
    palette = colormaps["tab10" if setup.elements <= 10 else "tab20"]
    colours = palette(numbers) if few else scale.to_rgba(numbers)
    wide = views["after"].shape[1] > 1
    for column, (name, responses) in enumerate(views.items()):
        errors = (responses * (expected[live.argmax()] / expected)[:, None])[live]
        low, high = calibration.band[[0, -1]] * calibration.setup.sample_rate_hz
        band = np.linspace(low, high, errors.shape[1])
        phases = np.angle(errors, deg=True)
        for row, values in enumerate((decibels(power(errors)), np.unwrap(phases, period=360))):
            axes = grid[row, column]
            if wide:
                for number, colour, one in zip(numbers, colours, values, strict=True):
                    axes.plot(band / 1e6, one, color=colour, lw=1, label=f"channel {number}")
            else:
                axes.plot(numbers, values, "o", color=COLOURS[name])
                axes.set_xticks(numbers[:: -(-len(numbers) // MOST_TICKS)])
            axes.set_title(f"{name}: {values.std():.2f} {('dB', 'degrees')[row]} rms", fontsize=10)
            axes.grid(color="#e6e6e6")
        grid[1, column].set_xlabel("Offset from the carrier (MHz)" if wide else "Channel")
    grid[0, 0].set_ylabel("Gain error (dB)")
    grid[1, 0].set_ylabel("Phase error (degrees)")
    if wide and few:
        add_legend(figure, grid[0, 0].get_legend_handles_labels()[0])
    elif wide:
        figure.colorbar(
            scale, ax=grid, label="Channel", ticks=numbers[:: -(-len(numbers) // MOST_TICKS)]
        )
    return figure


def _spectrum(views: dict[str, ComplexArray], calibration: Calibration) -> Figure:
    """Draw the reference's beam power against the angle, with a line for each of the `views`."""
    figure, axes = canvas(ANGLE_LABEL, "Beam power (dB below a perfect array's)")
    setup, place = calibration.setup, replace(calibration.placements[0], splitter=False)
    reach, ideal = 180 if setup.positions_m else 90, Manifold.ideal(setup.elements)
    angles = np.linspace(-reach, reach, 1441)
    steering = np.column_stack([ideal.response(setup, replace(place, angle_deg=a)) for a in angles])
    masks = setup.polarization_masks
    for own in masks:
        steering[own] /= np.linalg.norm(steering[own], axis=0)
    for name, responses in views.items():
        unit = responses / np.linalg.norm(responses, axis=0)
        beams = sum(power(steering[own].conj().T @ unit[own]).mean(axis=1) for own in masks)
        axes.plot(angles, decibels(beams), color=COLOURS[name], label=name)
    axes.axvline(place.angle_deg, color="#555555", linestyle=":", label="reference")
    axes.set(xlim=(-reach, reach), ylim=(-40, 2))
    return add_legend(figure)


def _before_and_after(calibration: Calibration, reference: ComplexArray) -> Iterator[html.Picture]:
    """Yield the pictures of the reference without the calibration and with it."""
    views = {
        "before": _responses(reference, calibration),
        "after": _responses(calibration.apply(reference), calibration),
    }
    yield html.picture(
        "Gain and phase, before and after",
        "Each channel's error relative to the first, before and after the calibration is applied. "
        "These are the samples that it was made from, so drift, and errors that depend on the "
        "angle, cannot show here.",
        _errors(views, calibration),
    )
    if calibration.placements[0].splitter and calibration.setup.positions_m:
        return  # Equal phases are no direction that such an array could see.
    yield html.picture(
        "Where the array sees the reference",
        "After a good calibration, the peak is at the reference's angle and reaches 0 dB.",
        _spectrum(views, calibration),
    )


def _null_depth_db(calibration: Calibration, part: Calibration) -> float:
    """Return what an ideal array's null toward one reference leaves of it, once calibrated.

    With a the ideal response and s the calibrated one, that is 1 - abs(aᴴs)² / (aᴴa sᴴs), in dB:
    the share of the power of s that is orthogonal to a.

    part: the calibration from that reference alone, which gives its raw response.
    """
    setup, place = calibration.setup, part.placements[0]
    ideal = Manifold.ideal(setup.elements).response(setup, place)
    frequency = part.band.mean() if part.reference_kind == "tone" else 0.0
    raw = part.gain * ideal / part.equalizer(np.array([frequency]))[:, 0]
    seen = calibration.matrix(frequency) @ raw
    # Each polarization has a steering vector of its own.
    masks = filter(np.any, setup.polarization_masks & (seen != 0))
    along = sum(power(np.vdot(ideal[own], seen[own])) / power(ideal[own]).sum() for own in masks)
    correlation = along / power(seen).sum()
    return float(decibels(max(1 - correlation, DEEPEST_NULL)))


def _by_reference(
    calibration: Calibration, parts: Sequence[Calibration]
) -> list[tuple[str, str, str]]:
    """Return the rows of the table of null depths, one for each reference."""
    rows = [
        (
            "reference",
            "calibrated from the first\nreference alone (dB)",
            "with this\ncalibration (dB)",
        )
    ]
    for part in parts:
        is_comparable = part is not parts[0] and (part.live & parts[0].live).any()
        alone = "-" if not is_comparable else f"{_null_depth_db(parts[0], part):z.1f}"
        rows.append((str(part.placements[0]), alone, f"{_null_depth_db(calibration, part):z.1f}"))
    return rows


def _elements(calibration: Calibration) -> html.Picture:
    """Draw each live element's gain and phase error, with its 95% interval."""
    figure = Figure(figsize=(8.6, 4), layout="constrained")
    numbers, gain = np.flatnonzero(calibration.live), calibration.gain[calibration.live]
    top, bottom = figure.subplots(2, sharex=True)
    for axes, key, label, values in (
        (top, "gain_db", "Gain error (dB)", decibels(power(gain))),
        (bottom, "phase_deg", "Phase error (degrees)", np.angle(gain, deg=True)),
    ):
        interval = channels.SIGMAS_95 * calibration.uncertainty[key][numbers]
        axes.errorbar(numbers, values, interval, fmt="o", ms=4, color=COLOURS["after"])
        axes.set_ylabel(label)
        axes.grid(color="#e6e6e6")
    bottom.set(xlabel="Element", xticks=numbers[:: -(-len(numbers) // MOST_TICKS)])
    caption = "The calibration corrects these errors. The bars are 95% intervals."
    return html.picture("Each element's gain and phase", caption, figure)


def _gain_law(analog: Analog) -> html.Picture:
    """Draw the amplitude that a hybrid array gives against the one that is set."""
    figure, axes = canvas("Amplitude set", "Amplitude obtained", 3.0)
    axes.plot([0, 1], [0, 1], ":", color="#555555", label="ideal")
    axes.plot(analog.law.levels, np.abs(analog.law.responses), "o-", label="this array")
    caption = (
        "The curve is taken on some of the elements, and used for all of them. Its two ends, 0 and "
        "1, are assumed."
    )
    return html.picture("What a gain setting does", caption, add_legend(figure))


def render_calibration_page(
    calibration: Calibration,
    reference: ComplexArray | None,
    parts: Sequence[Calibration] = (),
    path: str = "cal.h5",
) -> str:
    """Return the whole page as HTML.

    reference: raw samples of the source at the first placement, if there are any.
    parts: the calibrations from one angle each that were joined into this one.
    path: the calibration's file, for the command that comes next.
    """
    figures = [] if reference is None else list(_before_and_after(calibration, reference))
    if calibration.analog is not None and not calibration.analog.trusts_codebook:
        figures.append(_elements(calibration))
        if len(calibration.analog.law.levels) > 2:  # Its two ends are assumed.
            figures.append(_gain_law(calibration.analog))
    nulls = _by_reference(calibration, parts if len(parts) > 1 else ())
    places = ", ".join(map(str, calibration.placements))
    source = f"a {calibration.reference_kind} signal, {places}"
    facts = rig_facts(calibration.setup) | {
        "Calibrated": date_in_words(calibration.created),
        "Reference": "none; the gains are from a table" if calibration.is_from_table else source,
    }
    return html.render(
        "calibration",
        notice=emulation_notice({"identity": calibration.setup.radio}),
        facts=facts,
        path=shlex.quote(path),
        calibration=calibration,
        has_findings=(bool(set(calibration.warnings) - {TRUSTED}) and not calibration.is_from_table)
        or set(calibration.status) != {"ok"},
        figures=figures,
        nulls=nulls,
        channels=channels,
    )
