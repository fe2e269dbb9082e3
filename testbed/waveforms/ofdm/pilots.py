"""From a demodulated frame to the user's channel and to snapshots that are free of the user."""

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


def cancel_pilots(grid: ComplexArray, waveform: OfdmGrid) -> ComplexArray:
    """The pilot slot without the user: (elements, P or P - 1, subcarriers).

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
    stride = next(s for s in range(round(0.38 * columns), 2 * columns) if math.gcd(s, columns) == 1)
    lap, place = np.divmod(np.arange(rows * columns), columns)
    return (lap + place) % rows, place * stride % columns


def spread(block: ComplexArray) -> ComplexArray:
    """(elements, symbols, subcarriers) as columns, ordered so that any first T span the block."""
    rows, columns = _spread_order(*block.shape[1:])
    return block[:, rows, columns]


@lru_cache(maxsize=16)
def _polynomials(subcarriers: tuple[float, ...]) -> RealArray:
    positions, count = np.array(subcarriers) / max(map(abs, subcarriers)), len(subcarriers)
    # Past a few times the root of their count, polynomials on even points are ill-conditioned.
    wide_band_order = min(count // 4, int(5 * math.sqrt(count)))
    order = min(max(NARROW_BAND_ORDER, wide_band_order), count - 1)
    basis: RealArray = np.linalg.qr(np.polynomial.legendre.legvander(positions, order))[0]
    return basis


def equalizer_shapes(waveform: OfdmGrid, block: int | None, terms: int) -> RealArray | None:
    """(data symbols * subcarriers, shapes) that the gain of a block, or of the band, is a sum of.

    terms: of the channel across the band. None is the answer for a flat one, which needs one gain.
    """
    if terms <= FLAT_TERMS:
        return None
    inside = waveform.subcarriers[slice(None) if block is None else waveform.blocks[block]]
    rows = len(waveform.symbols[waveform.data])
    # Its share of the band's terms, and two more: a short piece of a curve still slopes and bends.
    count = math.ceil(terms * len(inside) / len(waveform.subcarriers)) + 2
    count = min(count, len(inside), rows * len(inside) // 4)
    if count == 1:
        return None
    return np.tile(_polynomials(tuple(inside - inside.mean()))[:, :count], (rows, 1))


def fit_user_channel(grid: ComplexArray, waveform: OfdmGrid) -> tuple[ComplexArray, int]:
    """The (elements, subcarriers) channel, and how many terms it took.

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
    worth = power(white).sum(axis=0) * (repeats - 1) - chance - max(chance, 6)
    terms = int(np.cumsum(worth).argmax()) + 1
    channel: ComplexArray = coefficients[:, :terms] @ basis[:, :terms].T
    return channel, terms
