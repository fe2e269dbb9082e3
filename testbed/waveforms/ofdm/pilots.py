"""This module takes the user's channel, and snapshots without the user, from a frame's grid."""

import math
from functools import lru_cache

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray, power
from testbed.waveforms.ofdm.grid import OfdmGrid
from testbed.waveforms.whitening import whitener

#: The highest order of a narrow band's channel. A wide band has room for longer echoes.
NARROW_BAND_ORDER = 24
#: A channel of no more terms than this is flat, but for a slope that timing accounts for.
FLAT_TERMS = 2
#: Stepping by this share of a block, the golden section, spreads any first few columns evenly.
GOLDEN_STRIDE = 0.38
#: Past this many times the root of their count, polynomials on even points are ill-conditioned.
ORDER_PER_ROOT = 5
#: Each fitted term has at least this many values, so that it does not fit the noise.
VALUES_PER_TERM = 4
#: A term must gain at least this much, since with few elements chance often passes Mallows's
#: penalty.
LEAST_PENALTY = 6


def cancel_pilots(grid: ComplexArray, waveform: OfdmGrid) -> ComplexArray:
    """Return the pilot slot without the user, as (elements, P or P - 1, subcarriers).

    On each subcarrier the P pilots are projected on an orthonormal basis of the known sequence's
    complement. The results are independent, and keep the interference's covariance. Working
    along time makes this blind to the user's timing and echoes.
    """
    received = grid[:, waveform.pilots]
    if waveform.muted:
        return received
    unmodulated = received * waveform.symbols[waveform.pilots].conj()
    return np.fft.fft(unmodulated, axis=1, norm="ortho")[:, 1:]


@lru_cache(maxsize=16)
def _spread_order(rows: int, columns: int) -> tuple[IntArray, IntArray]:
    """Return the row and the column of every place in a block, in the order of `spread`."""
    stride = next(
        s for s in range(round(GOLDEN_STRIDE * columns), 2 * columns) if math.gcd(s, columns) == 1
    )
    lap, place = np.divmod(np.arange(rows * columns), columns)
    return (lap + place) % rows, place * stride % columns


def spread(block: ComplexArray) -> ComplexArray:
    """Return (elements, symbols, subcarriers) as columns, of which any first T span the block."""
    rows, columns = _spread_order(*block.shape[1:])
    return block[:, rows, columns]


@lru_cache(maxsize=16)
def _polynomials(subcarriers: tuple[float, ...]) -> RealArray:
    """Return (subcarriers, terms) polynomials that are orthonormal on them, by rising degree."""
    positions, count = np.array(subcarriers) / max(map(abs, subcarriers)), len(subcarriers)
    wide_band_order = min(count // VALUES_PER_TERM, int(ORDER_PER_ROOT * math.sqrt(count)))
    order = min(max(NARROW_BAND_ORDER, wide_band_order), count - 1)
    basis: RealArray = np.linalg.qr(np.polynomial.legendre.legvander(positions, order))[0]
    return basis


def equalizer_shapes(waveform: OfdmGrid, block: int | None, terms: int) -> RealArray | None:
    """Return the shapes whose weighted sum is the gain of a block, or for None of the band.

    The result is (data symbols * subcarriers, shapes), or None where one gain is enough.

    terms: how many the channel has across the band.
    """
    if terms <= FLAT_TERMS:
        return None
    inside = waveform.subcarriers[slice(None) if block is None else waveform.blocks[block]]
    rows = len(waveform.symbols[waveform.data])
    # Its share of the band's terms, and two more: a short piece of a curve has slope and curvature.
    count = math.ceil(terms * len(inside) / len(waveform.subcarriers)) + 2
    count = min(count, len(inside), rows * len(inside) // VALUES_PER_TERM)
    if count == 1:
        return None
    return np.tile(_polynomials(tuple(inside - inside.mean()))[:, :count], (rows, 1))


def fit_user_channel(grid: ComplexArray, waveform: OfdmGrid) -> tuple[ComplexArray, int]:
    """Return the user's (elements, subcarriers) channel, and the number of its terms.

    It comes from the preamble and any pilots, never from the data: least squares on each
    subcarrier, then a polynomial across the band. Its order is the one with the least expected
    error (Mallows's Cp), so a flat channel gets the whole band's averaging.
    """
    observed = grid[:, waveform.training] * waveform.symbols[waveform.training].conj()
    elements, repeats, subcarriers = observed.shape
    rough = observed.mean(axis=1)
    basis = _polynomials(tuple(waveform.subcarriers))
    coefficients = rough @ basis
    white = whitener((observed - rough[:, None]).reshape(elements, -1)) @ coefficients
    freedom = (repeats - 1) * subcarriers
    chance = elements * freedom / max(freedom - elements, 1)
    worth = power(white).sum(axis=0) * (repeats - 1) - chance - max(chance, LEAST_PENALTY)
    terms = int(np.cumsum(worth).argmax()) + 1
    channel: ComplexArray = coefficients[:, :terms] @ basis[:, :terms].T
    return channel, terms
