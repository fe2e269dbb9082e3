"""This module takes a calibration apart into its two polarizations, and joins two such halves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.numerics import BoolArray, power
from calibration.channels import diagnosis
from calibration.channels.polarization import UNREACHED, unreached_warning
from calibration.channels.ripple import Ripple
from calibration.errors import CalibrationError
from calibration.manifold import Manifold
from calibration.model import Analog, Calibration

NEVER_BOTH = (
    "No reference reached both polarizations. The estimators need no gain or phase between them, "
    "and their median delays are taken to be equal. If their cables or radios differ, use a "
    "slanted reference, which measures that."
)
_BY_CHANNEL = ("image", "dc_offset", "mirrored", "noise_power", "snr_db")


def _general_warnings(calibration: Calibration) -> tuple[str, ...]:
    """Return the warnings that name no channel, and that a join does not mend."""
    general = diagnosis.general_warnings(calibration.warnings, calibration.status)
    return tuple(text for text in general if text not in map(unreached_warning, (0, 1)))


def _noun(calibration: Calibration) -> str:
    return "Channel" if calibration.analog is None else "Element"


def _joined_analog(first: Calibration, second: Calibration) -> Analog | None:
    """Return the first half's analog stage, with the noise of the second's chains from that."""
    if first.analog is None or second.analog is None:
        return None
    if first.analog.trusts_codebook != second.analog.trusts_codebook:
        raise CalibrationError("Only one of the calibrations has a codebook. Make both alike.")
    noise, chains = first.analog.chain_noise_power.copy(), np.array(first.setup.chain_of)
    noise[chains[second.live]] = second.analog.chain_noise_power[chains[second.live]]
    settings = first.analog.settings + second.analog.settings
    return replace(first.analog, chain_noise_power=noise, settings=settings)


def of_polarization(calibration: Calibration, mask: BoolArray) -> Calibration:
    """Return the calibration as if its reference had reached only those channels."""
    if calibration.table is not None:
        raise CalibrationError(
            "Calibrations that hold a table cannot be joined. Use one reference, slanted by 45°."
        )
    gain = calibration.gain * mask
    first, status = (gain != 0).argmax(), np.where(mask, calibration.status, UNREACHED).tolist()
    faults = diagnosis.channel_warnings(status, gain != 0, _noun(calibration))
    return replace(
        calibration,
        gain=gain / gain[first],
        delay_samples=calibration.delay_samples - calibration.delay_samples[first],
        status=tuple(status),
        warnings=(*_general_warnings(calibration), *faults),
    )


def _between(parts: Sequence[Calibration], both: Calibration | None) -> tuple[complex, float]:
    """Return the gain and the delay of the second half's first channel, against the first half's.

    both: a calibration that reached both. Without one, their median noise and delay are made equal.
    """
    if both is not None:
        first, second = (part.live.argmax() for part in parts)
        return both.gain[second] / both.gain[first], np.diff(both.known_delays[[first, second]])[0]
    noise = [np.median(p.noise_power[p.live] / power(p.gain[p.live])) for p in parts]
    delays = [np.median(part.known_delays[part.live]) for part in parts]
    return complex(np.sqrt(noise[1] / noise[0])), float(delays[0] - delays[1])


def joined(
    parts: Sequence[Calibration], references: Sequence[Calibration], warnings: Sequence[str]
) -> Calibration:
    """Return one calibration from that of each polarization, which those `references` gave."""
    first, second = parts
    own, anchors = first.setup.polarization_masks[0], [part.live.argmax() for part in parts]

    def rows(one: np.ndarray, other: np.ndarray) -> Any:
        return np.where(own, one.T, other.T).T

    both = next((one for one in references if one.live[anchors].all()), None)
    ratio, lag = _between(parts, both)
    gain = rows(first.gain, ratio * second.gain)
    delays = rows(first.delay_samples, second.delay_samples + lag)
    status, base = tuple(np.where(own, first.status, second.status).tolist()), min(anchors)
    ripple = Ripple(second.band, second.ripple, second.uncertainty["ripple_db"]).at(first.band)

    # A half that had only one reference has no offsets or coupling.
    fitted = max(parts, key=lambda part: part.manifold.coupling.size)
    offsets, coupling = np.zeros_like(fitted.manifold.offsets_m), 0 * fitted.manifold.coupling
    fits = [
        p.manifold if p.manifold.coupling.size else Manifold(p.manifold.order, offsets, coupling)
        for p in parts
    ]
    manifold = Manifold(
        rows(fits[0].order, fits[1].order),
        rows(fits[0].offsets_m, fits[1].offsets_m),
        np.stack([fit.coupling for fit in fits]) if coupling.size else coupling,
    )
    general = [*warnings, *(text for part in parts for text in _general_warnings(part))]
    general += [NEVER_BOTH] if both is None else []
    return replace(
        first,
        gain=gain / gain[base],
        delay_samples=delays - delays[base],
        ripple=rows(first.ripple, ripple),
        status=status,
        manifold=manifold,
        uncertainty={
            name: rows(*(part.uncertainty.get(name, sigma) for part in parts))
            for name, sigma in fitted.uncertainty.items()
        },
        noise_source=first.noise_source if second.noise_source == "quiet" else "reference",
        placements=tuple(dict.fromkeys(first.placements + second.placements)),
        warnings=(
            *dict.fromkeys(general),
            *diagnosis.channel_warnings(status, gain != 0, _noun(first)),
        ),
        analog=_joined_analog(first, second),
        **{name: rows(getattr(first, name), getattr(second, name)) for name in _BY_CHANNEL},
    )
