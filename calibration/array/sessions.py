"""This module lines up references from different sessions, whose channel phases differ."""

from dataclasses import replace

import numpy as np

from calibration.channels import diagnosis
from calibration.errors import CalibrationError
from calibration.model import Calibration


def carried_over(reading: Calibration, own: Calibration, other: Calibration) -> Calibration:
    """Return one reference's calibration as another session's channels would have given it.

    Each gain becomes reading.gain * other.gain / own.gain, and the three variances add.

    own: the calibration of the session in which the reference was recorded.
    other: the calibration of the other session.
    """
    gain = reading.gain * own.correction * other.gain
    if reading.reference_kind == "tone":
        # A tone's gains hold at its own frequency, and so they include the delays and the ripple.
        frequency = np.array([reading.band.mean()])
        gain *= (own.equalizer(frequency) / other.equalizer(frequency))[:, 0]
    live = gain != 0
    if live.sum() < 2:
        raise CalibrationError(
            "The attached calibrations have fewer than 2 live channels in common. Check the cables."
        )
    kept = zip(reading.status, live == reading.live, strict=True)
    status = tuple(s if same else "dead" for s, same in kept)
    status = diagnosis.with_weakness(status, gain, reading.setup.polarization_masks)
    sigma = {
        name: np.sqrt(sum(part.uncertainty[name] ** 2 for part in (reading, own, other)))
        for name in ("gain_db", "phase_deg")
    }
    general = dict.fromkeys(
        text
        for part in (reading, own, other)
        for text in diagnosis.general_warnings(part.warnings, part.status)
    )
    return replace(
        reading,
        gain=gain / gain[live.argmax()],
        status=status,
        uncertainty={**reading.uncertainty, **sigma},
        warnings=(*general, *diagnosis.channel_warnings(status, live)),
    )
