"""A found slot's frequency offset, in subcarrier spacings.

The prefixes give it roughly, with no ambiguity and whatever the phase term. The turn from symbol to
symbol gives it finely: on the DM-RS, or with a single DM-RS symbol on the constellation. Both are
measured after a combiner has removed the interference.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.dsp.delay import quick_length, shift_frequency
from analysis.numerics import ComplexArray, RealArray, power
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.detection import applied, subbands, whiteners
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SlotLayout

SMOOTHED_BLOCKS = 12
USUAL_OFFSET = 0.25
#: Echoes and other cells bias the prefixes' estimate by about this much.
PREFIX_BIAS = 0.004
#: The user's share of the combined power from which the interference counts as removed.
CLEAN_SHARE = 0.85
FINE_STEP = 1e-4
#: The constellation is matched on this many of the best subcarriers.
MATCHED_SUBCARRIERS = 144
QUARTER_TURN_STEPS = 1024


@dataclass(frozen=True)
class Rough:
    offset: float
    variance: float

    def joined(self, other: "Rough") -> "Rough":
        share = self.variance / (self.variance + other.variance)
        return Rough(self.offset + share * (other.offset - self.offset), share * other.variance)


@lru_cache(maxsize=32)
def _smoother(subcarriers: int) -> ComplexArray:
    """(pilots, subcarriers), for paths from half a prefix early to a whole one late."""
    apart = (np.arange(subcarriers) - np.arange(0, subcarriers, 2)[:, None]) * 9 / 128
    alike = np.sinc(1.5 * apart) * np.exp(-0.5j * np.pi * apart)
    among = alike[:, ::2] + 1e-3 * np.eye(len(alike))
    return np.asarray(np.linalg.solve(among, alike), dtype=np.complex64)


class Combined:
    """A stored slot through a combiner that is fitted to its DM-RS.

    offset, timing: taken out first, in subcarrier spacings and in samples.
    rough: the offset that the prefixes show.
    """

    def __init__(
        self,
        stored: ComplexArray,
        carrier: Carrier,
        layout: SlotLayout,
        slot: int,
        offset: float,
        timing: float,
    ) -> None:
        self._stored = shift_frequency(stored, -offset / carrier.fft_size)
        self._carrier, self._layout, self._offset, self._timing = carrier, layout, offset, timing
        self._pilots = layout.dmrs(slot).astype(np.complex64)
        grid = carrier.demodulate(self._stored, 0.0, timing)
        grid /= np.sqrt(power(grid).mean()) + 1e-30
        self._spectra = fft.fft(self._stored, quick_length(stored.shape[1] + carrier.prefix))
        weights, sinrs = self._fit(grid)
        self.rough, share = self._match_prefixes(weights, sinrs)
        if share < CLEAN_SHARE:
            # The DM-RS has too few samples to follow an interferer's channel across the band.
            # The whole slot has enough, but whitening by it would distort a clean user.
            roots = list(whiteners(grid, grid.shape[1]))
            inner, other_sinrs = self._fit(applied(roots, grid))
            other_weights = applied(roots, inner)
            rough, other_share = self._match_prefixes(other_weights, other_sinrs)
            if other_share > share:
                self.rough, share, weights, sinrs = rough, other_share, other_weights, other_sinrs
        self._symbols = np.einsum("ek,esk->sk", weights.conj(), grid)
        if share < CLEAN_SHARE:  # Noise in the channel estimate has passed for gain.
            sinrs = sinrs * (max(share, 0.01) / (1 - share) / sinrs.mean())
            heard = power(self._symbols).mean(axis=0) @ sinrs + 1e-30
            self._symbols *= np.sqrt((1 + sinrs).sum() / heard)
        # The channel estimate has errors too, and no receiver is cleaner than about 30 dB.
        self._sinrs = 1 / (1.5 / sinrs + 1e-3)

    def _fit(self, grid: ComplexArray) -> tuple[ComplexArray, RealArray]:
        """(elements, subcarriers) weights of unit gain on the first DM-RS symbol; their SINRs."""
        layout, elements = self._layout, len(grid)
        rows = grid[:, list(layout.dmrs_symbols)]
        raw, channels = rows[:, :, ::2] / self._pilots, np.empty_like(rows)
        for band in subbands(layout.blocks, 1, SMOOTHED_BLOCKS):
            known = raw[:, :, band.start // 2 : band.stop // 2]
            channels[:, :, band] = known @ _smoother(band.stop - band.start)
        rest, weights = rows.copy(), np.empty_like(channels[:, 0])
        rest[:, :, ::2] -= channels[:, :, ::2] * self._pilots
        step = 3 - layout.cdm_groups_without_data  # The other comb counts only if it is empty.
        per_block = rows.shape[1] * SUBCARRIERS_PER_BLOCK / step
        for band in subbands(layout.blocks, per_block, 3 * elements + 24):
            part = rest[:, :, band][:, :, ::step].reshape(elements, -1)
            values, vectors = np.linalg.eigh(part @ part.conj().T / part.shape[1])
            noise = values[::-1][3 * min(elements, 2 * part.shape[1] // 3) // 4]
            values = np.maximum(values, 0) + abs(noise) * elements / part.shape[1] + 1e-5
            weights[:, band] = (vectors / values) @ (vectors.conj().T @ channels[:, 0, band])
        sinrs = np.maximum((weights.conj() * channels[:, 0]).sum(axis=0).real, 1e-9)
        return weights / sinrs, sinrs

    def _match_prefixes(self, weights: ComplexArray, sinrs: RealArray) -> tuple[Rough, float]:
        """The offset from each prefix to its symbol's end, and the share of power that repeats."""
        carrier, size = self._carrier, self._spectra.shape[1]
        frequencies = fft.fftfreq(size)
        nearest = np.rint(frequencies * carrier.fft_size).astype(int) - carrier.subcarriers[0]
        used = np.flatnonzero((nearest >= 0) & (nearest < len(carrier.subcarriers)))
        weights = (weights * (sinrs / (1 + sinrs))).conj()[:, nearest[used]]
        spectrum = np.zeros(size, dtype=complex)
        spectrum[used] = np.einsum("ek,ek->k", weights, self._spectra[:, used])
        output = fft.ifft(spectrum * np.exp(2j * np.pi * frequencies * self._timing))
        prefixes = carrier.stored_bodies[:, None] - 1 - np.arange(carrier.prefix)
        early, late = output[prefixes], output[prefixes + carrier.fft_size]
        turns = (late * early.conj()).sum(axis=1)
        share = 2 * abs(turns.sum()) / (power(early).sum() + power(late).sum() + 1e-300)
        angle = float(np.angle(turns.sum()))
        scatter = ((turns * np.exp(-1j * angle)).imag ** 2).sum() / (power(turns.sum()) + 1e-300)
        variance = 1.2 * float(scatter) / (2 * np.pi) ** 2 + PREFIX_BIAS**2
        heard = Rough(self._offset + angle / (2 * np.pi), variance)
        return heard.joined(Rough(0.0, USUAL_OFFSET**2)), float(share)

    def fine(self, rough: Rough, turns: ComplexArray | None = None) -> tuple[float, float]:
        """The likeliest offset, and its log-likelihood. turns: (14,), applied to the symbols."""
        carrier, known = self._carrier, list(self._layout.dmrs_symbols)
        symbols, sinrs = self._symbols, self._sinrs
        if turns is not None:
            symbols = symbols * (turns / turns[known[0]])[:, None]
        reach = min(5 * np.sqrt(rough.variance), 0.3)
        offsets = rough.offset + np.arange(-reach, reach, FINE_STEP)
        times = (carrier.stored_bodies - carrier.stored_bodies[known[0]]) / carrier.fft_size
        cycles = np.outer(times, offsets - self._offset)
        scores = -((offsets - rough.offset) ** 2) / (2 * rough.variance)
        if len(known) > 1:
            heard = (symbols[known[1:], ::2] * self._pilots[1:].conj()) @ sinrs[::2]
            scores += 2 * (heard @ np.exp(-2j * np.pi * cycles[known[1:]])).real
        else:
            best, data = np.argsort(-sinrs)[:MATCHED_SUBCARRIERS], np.flatnonzero(times)
            steps = np.rint(4 * QUARTER_TURN_STEPS * cycles[data]).astype(int) % QUARTER_TURN_STEPS
            # Every constellation is tried, so that a wrong MCS does not spoil the stored offset.
            fits = (_fit_by_turn(symbols[data][:, best], sinrs[best], n) for n in (2, 4, 8, 16))
            scores += np.max([np.take_along_axis(fit, steps, 1).sum(0) for fit in fits], axis=0)
        return float(offsets[scores.argmax()]), float(scores.max())


def _fit_by_turn(symbols: ComplexArray, sinrs: RealArray, levels: int) -> RealArray:
    """(symbols, QUARTER_TURN_STEPS): the log-likelihood of each row, if it was turned that far.

    levels: on each axis of the square constellation.
    """
    count, unit = max(4 * levels, 16), np.sqrt(1.5 / (levels**2 - 1))
    turns = np.exp(-0.5j * np.pi * np.arange(count) / count) / unit
    turned = (symbols[:, None] * turns[:, None]).astype(np.complex64, order="C")
    axes, weights = np.abs(turned.view(np.float32)), np.repeat(sinrs * unit**2, 2).astype("f4")
    above = axes - np.clip(2 * np.floor((axes - 1) / 2) + 1, -1, levels - 3)
    nearer, apart = np.minimum(above**2, (above - 2) ** 2), 4 * np.abs(above - 1)
    fit = np.log1p(np.exp(-np.minimum(weights * apart, 30))) - weights * nearer
    totals = fit.sum(axis=2, dtype=float) - axes.shape[2] * np.log(levels)
    return np.asarray(fft.irfft(fft.rfft(totals), QUARTER_TURN_STEPS) * QUARTER_TURN_STEPS / count)
