"""This module measures each symbol's common phase error, which phase noise leaves on all its data.

There is no PT-RS, so the phase is the one at which the symbol best fits a constellation. That is
chosen by its fit too, since the slot's MCS may not be the configured one.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from analysis.numerics import ComplexArray, RealArray
from testbed.waveforms.nr.channel import UserChannel, estimate_channel, rotated
from testbed.waveforms.nr.dmrs_samples import PILOTS_PER_BLOCK, DmrsSamples, by_block
from testbed.waveforms.nr.layout import SYMBOLS_PER_SLOT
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
#: Errors are counted in units of the predicted noise. Under the first, a constellation fits so well
#: that no denser one is tried. Over the second, a symbol holds more than the user, and is left.
CLOSE_FIT, POOR_FIT = 1.5, 3.0
#: The noise may be this many times what few DM-RS samples predict.
MOST_NOISE = 4.0
#: The DM-RS symbols' phases matter once they move the pilots by this many times the noise's power.
VISIBLE_RATIO = 2.0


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


def _turned_back(symbols: ComplexArray, radians: RealArray) -> ComplexArray:
    return np.asarray(symbols * np.exp(-1j * radians)[:, None])


def _fitted(symbols: ComplexArray, sinrs: RealArray, levels: int) -> tuple[RealArray, RealArray]:
    """Return each row's clear phase or 0, and about its errors' power over the predicted noise."""
    best = np.argsort(-sinrs, axis=1)[:, :SEARCHED_SUBCARRIERS]
    clearest, weights = (np.take_along_axis(one, best, 1) for one in (symbols, sinrs))
    steps = fit_by_rotation(clearest, weights, levels).argmax(axis=1)
    rough = np.pi / 2 * fft.fftfreq(QUADRANT_STEPS)[steps]
    # All the subcarriers refine that, against the points that were likely sent.
    sent = soft_symbols(_turned_back(symbols, rough), sinrs, 2 * int(np.log2(levels)))[0]
    found = np.angle((sinrs * symbols * sent.conj()).sum(axis=1))
    fits = _log_likelihoods(_turned_back(symbols, found), sinrs, levels).astype(float)
    gains = fits - _log_likelihoods(symbols, sinrs, levels)
    clear = gains.sum(axis=1) > PHASE_SIGMAS * np.sqrt(gains.shape[1] * gains.var(axis=1))
    return found * clear, -fits.sum(axis=1) / (sinrs > 0).sum(axis=1) - 2 * np.log(levels)


def common_phases(symbols: ComplexArray, sinrs: RealArray, configured_bits: int) -> RealArray:
    """Return each symbol's phase error in radians, within 45 degrees, or 0 if it is not clear.

    symbols, sinrs: (14, subcarriers), with unit gain. An SINR of 0 marks no data.
    """
    sinrs = sinrs / (1 + ERROR_FLOOR * sinrs)
    phases, least = np.zeros(len(symbols)), np.full(len(symbols), np.inf)
    rows = np.flatnonzero(sinrs.any(axis=1))
    for levels in AXIS_LEVELS:
        if not rows.size:
            break
        found, errors = _fitted(symbols[rows], sinrs[rows], levels)
        # A dense constellation fits anything that is noisier than predicted, so the configured one
        # has the benefit of that doubt.
        noise = errors.clip(1, MOST_NOISE if levels**2 == 2**configured_bits else 1)
        costs = errors / noise + np.log(noise) + 2 * np.log(levels)
        better = costs < least[rows]
        least[rows[better]] = costs[better]
        phases[rows[better]] = (found * (errors < POOR_FIT))[better]
        rows = rows[errors > CLOSE_FIT]
    return phases


def _pilot_phases(samples: DmrsSamples, channel: UserChannel) -> RealArray:
    """Return each DM-RS symbol's phase less a steady rotation, or zeros if noise hides them."""
    times = np.array(samples.symbols)
    user = by_block(
        channel.response[:, times[[len(times) // 2]], samples.comb :: 2], PILOTS_PER_BLOCK
    )
    weights = (channel.precisions @ user[:, :, 0])[:, :, None]
    products = (weights.conj() * by_block(samples.pilots, PILOTS_PER_BLOCK)).sum(axis=1)
    angles = np.unwrap(np.angle(products.sum(axis=(0, 2))))
    phases = angles - np.polyval(np.polyfit(times, angles, 1), times)
    aligned = products * np.exp(-1j * angles)[:, None]
    visible = (phases**2).sum() * (aligned.real**2).sum() > VISIBLE_RATIO * (aligned.imag**2).sum()
    return np.asarray(phases * visible)


def with_pilot_phases(samples: DmrsSamples, channel: UserChannel) -> UserChannel:
    """Return the channel, estimated again if the DM-RS symbols' phases do not lie on a line.

    The first estimate takes such phases for interference from the user's own direction.
    """
    if len(samples.symbols) < 3 or not (found := _pilot_phases(samples, channel)).any():
        return channel
    steady = replace(samples, pilots=samples.pilots * np.exp(-1j * found)[:, None])
    phases = np.interp(np.arange(SYMBOLS_PER_SLOT), samples.symbols, found)
    return rotated(estimate_channel(steady), phases)
