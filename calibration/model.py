"""A calibration, and how it is applied.

Channel n delivers  gain_n * s_n(t - delay_n) + dc_offset_n + noise,  where s_n is the baseband
signal at element n. The model is physical, so it serves any waveform.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from analysis.arrays import BoolArray, ComplexArray, RealArray
from analysis.delay import delay
from calibration.errors import CalibrationError

DEAD = "dead"
RELATIVE_TOLERANCE = 1e-4  # Radios round their settings; a real retune is far larger.


@dataclass(frozen=True)
class Setup:
    """The array and the radio's settings, for which a calibration holds."""

    elements: int
    spacing_m: float
    carrier_hz: float
    sample_rate_hz: float


@dataclass(frozen=True)
class Calibration:
    """Each array has one entry a channel. Errors are relative to the first live channel.

    gain: complex, at the carrier; 0 for a dead channel.
    delay_samples: positive is later; NaN where the reference could not show it.
    dc_offset, noise_power: in the units of the raw samples.
    noise_source: "quiet" if measured with no signal, else "reference".
    reference_kind: "tone" or "wideband".
    """

    setup: Setup
    gain: ComplexArray
    delay_samples: RealArray
    dc_offset: ComplexArray
    noise_power: RealArray
    snr_db: RealArray
    status: tuple[str, ...]
    noise_source: str
    reference_kind: str
    reference_angle_deg: float
    warnings: tuple[str, ...] = ()
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    @property
    def live(self) -> BoolArray:
        return np.array([status != DEAD for status in self.status])

    @property
    def correction(self) -> ComplexArray:
        """What each channel is multiplied by; 0 for a dead one."""
        return np.where(self.live, 1 / np.where(self.live, self.gain, 1), 0)

    @property
    def known_delays(self) -> RealArray:
        return np.asarray(np.nan_to_num(self.delay_samples))

    @property
    def calibrated_noise_power(self) -> RealArray:
        """Noise power after `apply`; infinite for a dead channel, which leaves it out."""
        return np.where(self.live, self.noise_power * np.abs(self.correction) ** 2, np.inf)

    def apply(self, samples: ComplexArray) -> ComplexArray:
        """Raw (elements, L) samples, as an ideal front end would have given them.

        Delays are undone in time, before any FFT: a phase ramp afterwards would leave each
        channel with a different stretch of an unsynchronized interferer, and fill in the nulls.
        """
        kind = np.result_type(samples, np.complex64)
        centred = samples - self.dc_offset.astype(kind)[:, None]
        centred *= self.correction.astype(kind)[:, None]
        return delay(centred, -self.known_delays)

    def check_fits(self, setup: Setup) -> None:
        """Refuse to serve another array, or the same one at other settings."""
        own = self.setup
        if own.elements != setup.elements:
            raise CalibrationError(
                f"The calibration is for an array of {own.elements} elements, and this one has "
                f"{setup.elements}. Run `testbed calibrate` on this array."
            )
        for name, unit, made, used in (
            ("a carrier", "Hz", own.carrier_hz, setup.carrier_hz),
            ("a sample rate", "Hz", own.sample_rate_hz, setup.sample_rate_hz),
            ("an element spacing", "m", own.spacing_m, setup.spacing_m),
        ):
            if abs(made - used) > RELATIVE_TOLERANCE * used:
                raise CalibrationError(
                    f"The calibration was made with {name} of {made:.6g} {unit}, and this is "
                    f"{used:.6g} {unit}. Run `testbed calibrate` with these settings."
                )
