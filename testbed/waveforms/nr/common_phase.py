"""This module measures each symbol's common phase error, which phase noise leaves on all its data.

There is no PT-RS, so the phase is the one at which the symbol best fits a constellation. Every
constellation is tried, since the slot's MCS may not be the configured one.
"""

import numpy as np
from scipy import fft

from analysis.numerics import ComplexArray, RealArray
from testbed.waveforms.nr.qam import soft_symbols

#: A square constellation repeats every quarter cycle, which is matched in this many steps.
QUADRANT_STEPS = 1024
#: These are the levels on each axis, from QPSK to 256-QAM.
AXIS_LEVELS = (2, 4, 8, 16)
#: No receiver is cleaner than about 30 dB, so this share of the signal always counts as noise.
ERROR_FLOOR = 1e-3
#: The search takes this many of a symbol's best subcarriers, which bounds the time.
SEARCHED_SUBCARRIERS = 72
#: A phase is removed only if it betters the fit by this many standard deviations. They come from
#: the symbol's own scatter, so interference that the SINRs leave out cannot pass for a phase.
PHASE_SIGMAS = 3.5


def _log_likelihoods(symbols: ComplexArray, sinrs: RealArray, levels: int) -> RealArray:
    """Return those of each symbol's I and Q, side by side, from the two nearest levels.

    sinrs: broadcast to `symbols`. Where one is 0, so are its results.
    """
    unit = np.sqrt(1.5 / (levels**2 - 1))
    axes = np.abs((symbols / unit).astype(np.complex64, order="C").view(np.float32))
    weights = np.repeat(sinrs * unit**2, 2, axis=-1).astype(np.float32)
    above = axes - np.clip(2 * np.floor((axes - 1) / 2) + 1, -1, levels - 3)
    nearer, apart = np.minimum(above**2, (above - 2) ** 2), 4 * np.abs(above - 1)
    fit = np.log1p(np.exp(-np.minimum(weights * apart, 30))) - weights * nearer
    return np.asarray((fit - np.float32(np.log(levels))) * (weights > 0))


def fit_by_rotation(symbols: ComplexArray, sinrs: RealArray, levels: int) -> RealArray:
    """Return each row's log-likelihood at each rotation, as (rows, QUADRANT_STEPS).

    symbols: (rows, subcarriers). sinrs: the same, or (subcarriers,).
    levels: on each axis of the square constellation.
    """
    count = max(4 * levels, 16)
    phasors = np.exp(-0.5j * np.pi * np.arange(count) / count)
    fits = _log_likelihoods(symbols[:, None] * phasors[:, None], sinrs[..., None, :], levels)
    totals = fits.sum(axis=2, dtype=float)
    return np.asarray(fft.irfft(fft.rfft(totals), QUADRANT_STEPS) * QUADRANT_STEPS / count)


def common_phases(symbols: ComplexArray, sinrs: RealArray) -> RealArray:
    """Return each symbol's phase error in radians, within 45 degrees, or 0 if it is not clear.

    symbols, sinrs: (14, subcarriers), with unit gain. An SINR of 0 marks no data.
    """
    sinrs = sinrs / (1 + ERROR_FLOOR * sinrs)
    best = np.argsort(-sinrs, axis=1)[:, :SEARCHED_SUBCARRIERS]
    clearest = [np.take_along_axis(one, best, 1) for one in (symbols, sinrs)]
    fits = {levels: fit_by_rotation(clearest[0], clearest[1], levels) for levels in AXIS_LEVELS}
    levels = max(fits, key=lambda levels: fits[levels].max(axis=1).sum())
    found = np.pi / 2 * fft.fftfreq(QUADRANT_STEPS)[fits[levels].argmax(axis=1)]
    # All the subcarriers refine what the best ones gave.
    sent = soft_symbols(symbols * np.exp(-1j * found)[:, None], sinrs, 2 * int(np.log2(levels)))[0]
    found = np.angle((sinrs * symbols * sent.conj()).sum(axis=1))
    gains = _log_likelihoods(symbols * np.exp(-1j * found)[:, None], sinrs, levels)
    gains = (gains - _log_likelihoods(symbols, sinrs, levels)).astype(float)
    deviations = np.sqrt(gains.shape[1] * gains.var(axis=1))
    return np.where(gains.sum(axis=1) > PHASE_SIGMAS * deviations, found, 0.0)
