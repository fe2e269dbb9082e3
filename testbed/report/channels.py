"""This module shows a calibration channel by channel, as JSON and as a table."""

from dataclasses import asdict
from typing import Any

import numpy as np

from analysis.numerics import decibels, power
from calibration import Calibration

#: A Gaussian error lies within so many standard deviations 95% of the time.
SIGMAS_95 = 1.96
#: A power of zero is shown as this, -200 dB, since JSON has no infinity.
LEAST_POWER = 1e-20
#: Each column's heading, its key in the JSON, and its format.
_COLUMNS = (
    ("gain\ndB", "gain_db", ".2f"),
    ("phase\ndegrees", "phase_deg", ".1f"),
    ("delay\nsamples", "delay_samples", ".3f"),
    ("ripple\ndB", "ripple_db", ".2f"),
    ("IQ image\ndB", "iq_image_db", ".0f"),
    ("DC\ndBFS", "dc_offset_db", ".0f"),
    ("noise\ndBFS", "noise_power_db", ".1f"),
)


def _channels(calibration: Calibration) -> list[dict[str, Any]]:
    """Return each channel's figures by key. One that is unknown, or of a dead channel, is None."""
    image, sigma = np.abs(calibration.image), calibration.uncertainty
    ripple = np.ptp(decibels(power(calibration.ripple)), axis=1)
    columns = {
        "gain_db": decibels(power(calibration.gain)),
        "phase_deg": np.angle(calibration.gain, deg=True),
        "delay_samples": calibration.delay_samples,
        "ripple_db": np.where(np.isnan(sigma["ripple_db"]), np.nan, ripple),
        "iq_image": image,
        "iq_image_db": np.where(image > 0, decibels(image**2), np.nan),
        "dc_offset": np.abs(calibration.dc_offset),
        "dc_offset_db": decibels(np.maximum(power(calibration.dc_offset), LEAST_POWER)),
        "noise_power_db": decibels(calibration.noise_power),
        "snr_db": calibration.snr_db,
    }
    if calibration.is_from_table:
        unmeasured = ("dc_offset", "dc_offset_db", "noise_power_db")
        columns |= dict.fromkeys(unmeasured, np.full(len(image), np.nan))
    columns |= {f"{name}_sigma": sigma[name] for name in columns if name in sigma}
    columns["iq_image_sigma"] = sigma["image"]
    return [
        {key: float(c[n]) if live and not np.isnan(c[n]) else None for key, c in columns.items()}
        | {"status": calibration.status[n], "element": int(calibration.manifold.order[n])}
        for n, live in enumerate(calibration.live)
    ]


def to_json(calibration: Calibration) -> dict[str, Any]:
    """Return the calibration as `testbed calibrate --json` prints it."""
    manifold = calibration.manifold
    values = {
        **asdict(calibration.setup),
        "reference_kind": calibration.reference_kind,
        "references": [asdict(placement) for placement in calibration.placements],
        "band_hz": (calibration.band[[0, -1]] * calibration.setup.sample_rate_hz).tolist(),
        "noise_power": float(calibration.noise_power[calibration.live].mean()),
        "noise_source": calibration.noise_source,
        "channels": _channels(calibration),
        "warnings": calibration.warnings,
    }
    if calibration.is_from_table:
        values |= {"references": [], "band_hz": None, "noise_power": None}
    if calibration.analog is not None:
        law = calibration.analog.law
        values["weight_settings"] = calibration.analog.settings
        values["trusts_codebook"] = calibration.analog.trusts_codebook
        values["chain_noise_power"] = calibration.analog.chain_noise_power.tolist()
        values["phase_sign"] = law.phase_sign
        values["gain_law"] = np.column_stack([law.levels, np.abs(law.responses)]).tolist()
    if calibration.table is not None:
        values["table_directions"] = calibration.table.responses.shape[1]
    if manifold.coupling.size:
        values["coupling_db"] = decibels(np.maximum(power(manifold.coupling), LEAST_POWER)).tolist()
        values["coupling_fitted"] = bool(manifold.coupling.any())
        values["positions_fitted"] = bool(manifold.offsets_m.any())
        values["position_offsets_m"] = manifold.offsets_m.tolist()
        values["position_offsets_m_sigma"] = calibration.uncertainty["offsets_m"].tolist()
    return values


def rows(calibration: Calibration) -> list[tuple[str, ...]]:
    """Return the headings, and a row for each channel or, on a hybrid array, each element."""
    first = "channel" if calibration.analog is None else "element"
    listed = [(first, *(heading for heading, _, _ in _COLUMNS), "status")]
    for index, channel in enumerate(_channels(calibration)):
        figures = (
            "-" if channel[key] is None else format(channel[key], f"z{form}")
            for _, key, form in _COLUMNS
        )
        is_given = trusts_codebook(calibration) or calibration.is_from_table
        is_trusted = is_given and channel["status"] == "ok"
        listed.append((str(index), *figures, "trusted" if is_trusted else channel["status"]))
    return listed


def trusts_codebook(calibration: Calibration) -> bool:
    """Return whether the elements were taken on trust, and not measured."""
    return calibration.analog is not None and calibration.analog.trusts_codebook


def legend(calibration: Calibration) -> str:
    """Return the text that explains `rows`, and says how well the errors are known."""
    sigma, live, manifold = calibration.uncertainty, calibration.live, calibration.manifold
    if calibration.is_from_table:
        return (
            f"These are the channels' errors, relative to channel {live.argmax()}: a positive "
            "phase leads, and a positive delay is later. They come from a table, so nothing was "
            "measured or checked, and there are no intervals."
        )
    gain, phase, delay = (
        SIGMAS_95 * sigma[key][live].max() for key in ("gain_db", "phase_deg", "delay_samples")
    )
    noun = "element" if calibration.analog else "channel"
    places = ", ".join(map(str, calibration.placements))
    reference = f"a {calibration.reference_kind} reference {places}"
    if trusts_codebook(calibration):
        text = (
            "The calibration trusts the codebook, so no element's gain or phase is measured. The "
            f"rest comes from {reference}."
        )
    else:
        text = (
            f"The errors are relative to {noun} {live.argmax()}, and come from {reference}. The "
            f"95% intervals are within ±{gain:.2g} dB and ±{phase:.2g}°"
        )
        text += f", and ±{delay:.2g} samples of delay." if delay > 0 else "."
    if np.isnan(delay):
        text += " A tone cannot reveal a delay or a ripple, so this holds near its frequency."
    elif delay == 0 and calibration.analog is not None:
        text += " One chain alone shows no delay or ripple."
    text += " An IQ image is listed only if it stands out from the noise."
    if calibration.analog is not None:
        text += (
            f" The calibration took {calibration.analog.settings} weight settings. Delay, "
            "ripple, image and DC are those of each element's RF chain."
        )
        if calibration.analog.law.phase_sign < 0:
            text += " The phase shifters turn the phase in the opposite sense, which is corrected."
    if calibration.status[live.argmax()] == "weak":
        text += " The gains are relative to a weak channel, so the healthy ones read high."
    if calibration.table is not None:
        text += f" It holds the responses from {calibration.table.responses.shape[1]} directions."
    if calibration.setup.polarization:
        text += " Between the polarizations, the gain and phase include the reference's slant."
    if not manifold.coupling.size:
        return text
    coupled, misplaced = manifold.coupling.any(), manifold.offsets_m.any()
    if coupled:
        nearest = power(manifold.coupling[..., 0]).max()
        text += f" Neighbouring elements couple at {decibels(nearest):.0f} dB."
    if misplaced:
        offset_mm = 1e3 * manifold.offsets_m.std()
        text += f" The elements lie {offset_mm:.2g} mm rms from their stated positions."
    effects = {"coupling": coupled, "position errors": misplaced}
    if unseen := [name for name, seen in effects.items() if not seen]:
        text += (
            f" These references show no significant {' or '.join(unseen)}, so none is corrected. "
            "The intervals allow for any that is too small for them to reveal."
        )
    return text
