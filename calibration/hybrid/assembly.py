"""This module makes a hybrid array's calibration from its chains' and its elements' responses."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, power
from calibration.channels import diagnosis, polarization
from calibration.channels.measure import DB_PER_NEPER
from calibration.errors import CalibrationError
from calibration.hybrid.chains import rearranged
from calibration.manifold import Manifold
from calibration.model import Analog, Calibration
from calibration.placement import Placement
from calibration.setup import Setup

#: The gain law is measured at these amplitudes, between the known 0 and 1.
LAW_LEVELS = (0.25, 0.5, 0.75)
#: A response stands out at so many times its variance, which chance reaches with odds of exp(-9).
SIGNIFICANCE = 9


@dataclass(frozen=True)
class Findings:
    """Findings hold what the readings of a hybrid array showed.

    chains: the calibration of the receive channels.
    responses: (elements,), to the reference, in the units of the samples.
    covariance: of their real parts followed by their imaginary parts; NaN if they are trusted.
    element_noise: (elements,), the noise power that each adds to its chain at full gain.
    """

    chains: Calibration
    responses: ComplexArray
    covariance: RealArray
    element_noise: RealArray
    analog: Analog
    warnings: tuple[str, ...]
    noise_source: str = "reference"


def real_form(matrix: ComplexArray) -> RealArray:
    """Return the matrix that does to (Re x, Im x) what this one does to x."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _dead(found: Findings, masks: BoolArray) -> BoolArray:
    """Return the elements that are far below the rest, or weak and lost in the errors."""
    variances = np.nan_to_num(np.diagonal(found.covariance)).reshape(2, -1).sum(axis=0)
    stands_out = power(found.responses) > SIGNIFICANCE * variances
    levels_db = decibels(polarization.relative_power(found.responses, stands_out, masks))
    limits_db = np.where(stands_out, diagnosis.DEAD_BELOW_DB, diagnosis.WEAK_BELOW_DB)
    return np.asarray(levels_db < limits_db)


def _sigmas(found: Findings, live: BoolArray) -> RealArray:
    """Return the (2, elements) standard deviations of log gain and phase, against the first."""
    relative = np.diag(live / np.where(live, found.responses, 1))
    slopes = real_form(relative - relative[live.argmax()])
    variances = (slopes @ found.covariance * slopes).sum(axis=1).reshape(2, -1)
    return np.asarray(np.where(live, np.sqrt(np.abs(variances)), np.nan))


def assembled(found: Findings, setup: Setup, placement: Placement) -> Calibration:
    """Return the calibration with a row for each element, and with its faults named."""
    masks, chains = setup.polarization_masks, found.chains
    whole = rearranged(chains, np.array(setup.chain_of), setup)
    unreached = polarization.unreached(found.responses * whole.live, masks)
    unreached |= np.array(whole.status) == polarization.UNREACHED
    dead = _dead(found, masks)
    live = whole.live & ~dead & ~unreached
    if live.sum() < 2:
        raise CalibrationError(
            "Fewer than 2 elements hear the reference and follow their weights. Check that the "
            "weights reach the array, and raise the reference."
        )
    gain = live * found.responses / Manifold.ideal(setup.elements).response(setup, placement)
    states = np.select([unreached, dead], [polarization.UNREACHED, "dead"], np.array(whole.status))
    status = diagnosis.with_weakness(tuple(states.tolist()), gain, masks)
    warnings = [*diagnosis.general_warnings(chains.warnings, chains.status), *found.warnings]
    if unreached.any():
        warnings.append(polarization.unreached_warning(setup.polarization[unreached.argmax()]))
    base, sigma = int(live.argmax()), _sigmas(found, live)
    return replace(
        whole,
        gain=gain / gain[base],
        delay_samples=whole.delay_samples - whole.delay_samples[base],
        noise_power=found.element_noise,
        snr_db=decibels(power(found.responses) / np.maximum(found.element_noise, diagnosis.TINY)),
        status=status,
        uncertainty={
            **whole.uncertainty,
            "gain_db": DB_PER_NEPER * sigma[0],
            "phase_deg": np.degrees(sigma[1]),
            "noise_power_db": np.full(setup.elements, np.nan),
        },
        noise_source=found.noise_source,
        placements=(placement,),
        warnings=(*dict.fromkeys(warnings), *diagnosis.channel_warnings(status, live, "Element")),
        analog=found.analog,
    )
