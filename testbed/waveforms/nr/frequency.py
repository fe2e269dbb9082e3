"""This module measures a found slot's frequency offset, in subcarrier spacings.

The DM-RS's strength gives it to half a spacing. From there the prefixes give it roughly, whatever
the phase term. The rotation from symbol to symbol gives it finely: on the DM-RS, or with a single
DM-RS symbol on the constellation. The last two are measured after a combiner has removed the
interference.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.dsp.delay import quick_length, shift_frequency
from analysis.numerics import ComplexArray, RealArray, power
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.common_phase import (
    AXIS_LEVELS,
    ERROR_FLOOR,
    QUADRANT_STEPS,
    fit_by_rotation,
)
from testbed.waveforms.nr.detection import applied, dmrs_strength, subbands, whiteners
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SlotLayout

#: The channel is smoothed over at least this many blocks at a time, which keeps the matrices small.
SMOOTHED_BLOCKS = 12
#: The DM-RS is tried at these offsets, since the prefixes cannot tell whole subcarriers.
COARSE_OFFSETS = (0.0, -0.5, 0.5, -1.0, 1.0)
#: Another of them is taken only if the DM-RS is this much stronger there, so that noise moves none.
STRONGER_RATIO = 1.2
#: An offset is at most this far from a coarse one, which gives the width of the prior.
USUAL_OFFSET = 0.25
#: Echoes and other cells bias the prefixes' estimate by about this much.
PREFIX_BIAS = 0.004
#: The user's share of the combined power from which the interference counts as removed.
CLEAN_SHARE = 0.85
#: The fine search takes this step, which is under a hundredth of a radian across the slot.
FINE_STEP = 1e-4
#: The constellation is matched on this many of the best subcarriers.
MATCHED_SUBCARRIERS = 144
#: The fine search covers this many standard deviations, but little more than `USUAL_OFFSET`.
SEARCH_SIGMAS, WIDEST_SEARCH = 5, 0.3
#: The errors of the channel estimate are allowed for as this many times the noise.
ESTIMATION_LOSS = 1.5
#: The user keeps this share of the power, so that the SINRs never vanish.
LEAST_SHARE = 0.01
#: A covariance gets this many samples for each element and this many more, to invert it well.
SAMPLES_PER_ELEMENT, SPARE_SAMPLES = 3, 24
#: This diagonal loading, of a grid with unit power, keeps a noiseless covariance invertible.
LOADING = 1e-5
#: The scatter of only 14 prefixes understates their variance, so it is raised by this factor.
SCATTER_MARGIN = 1.2
#: Fewer prefixes than this may agree by chance, so their scatter alone is not trusted.
FEWEST_PREFIXES = 10


@dataclass(frozen=True)
class Rough:
    """A Rough is an estimate of the offset in subcarrier spacings, with its variance."""

    offset: float
    variance: float

    def joined(self, other: "Rough") -> "Rough":
        """Return the mean of two independent estimates, each weighted by its inverse variance."""
        share = self.variance / (self.variance + other.variance)
        return Rough(self.offset + share * (other.offset - self.offset), share * other.variance)


def coarse_offset(
    places: Sequence[ComplexArray], carrier: Carrier, layout: SlotLayout, slot: int, offset: float
) -> float:
    """Return the coarse offset at which a slot's DM-RS is clearly strongest, or else `offset`.

    places: the stored slot, cut out at each start that it may have.
    """

    def strength(tried: float) -> float:
        grids = (carrier.demodulate(stored, tried / carrier.fft_size) for stored in places)
        return max(dmrs_strength(grid, carrier, layout, slot) for grid in grids)

    others = {one: strength(one) for one in COARSE_OFFSETS if abs(one - offset) >= USUAL_OFFSET}
    best = max(others, key=lambda one: others[one])
    return best if others[best] > STRONGER_RATIO * strength(offset) else offset


@lru_cache(maxsize=32)
def _smoother(subcarriers: int) -> ComplexArray:
    """Return the (pilots, subcarriers) Wiener filter that interpolates a channel from its pilots.

    It assumes paths that are spread evenly from half a prefix early to a whole one late.
    """
    apart = (np.arange(subcarriers) - np.arange(0, subcarriers, 2)[:, None]) * 9 / 128
    correlation = np.sinc(1.5 * apart) * np.exp(-0.5j * np.pi * apart)
    among = correlation[:, ::2] + ERROR_FLOOR * np.eye(len(correlation))
    return np.asarray(np.linalg.solve(among, correlation), dtype=np.complex64)


class Combined:
    """A Combined is a stored slot after a combiner that is fitted to its DM-RS.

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
        grid /= np.sqrt(power(grid[:, layout.span]).mean()) + 1e-30
        self._spectra = fft.fft(self._stored, quick_length(stored.shape[1] + carrier.prefix))
        weights, sinrs = self._fit(grid)
        self.rough, share = self._match_prefixes(weights, sinrs)
        if share < CLEAN_SHARE:
            # The DM-RS has too few samples to follow an interferer's channel across the band.
            # The whole slot has enough, but whitening by it would distort a clean user.
            roots = list(whiteners(grid[:, layout.span], layout.symbols))
            white_weights, other_sinrs = self._fit(applied(roots, grid))
            other_weights = applied(roots, white_weights)
            rough, other_share = self._match_prefixes(other_weights, other_sinrs)
            if other_share > share:
                self.rough, share, weights, sinrs = rough, other_share, other_weights, other_sinrs
        self._symbols = np.einsum("ek,esk->sk", weights.conj(), grid)
        if share < CLEAN_SHARE:  # Noise in the channel estimate has passed for gain.
            sinrs = sinrs * (max(share, LEAST_SHARE) / (1 - share) / sinrs.mean())
            heard = power(self._symbols[layout.span]).mean(axis=0) @ sinrs + 1e-30
            self._symbols *= np.sqrt((1 + sinrs).sum() / heard)
        self._sinrs = 1 / (ESTIMATION_LOSS / sinrs + ERROR_FLOOR)

    def _fit(self, grid: ComplexArray) -> tuple[ComplexArray, RealArray]:
        """Return (elements, subcarriers) weights R^-1 h / (h^H R^-1 h), and their SINRs.

        h is the channel on the first DM-RS symbol, and R the covariance of what the user leaves.
        """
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
        needed = SAMPLES_PER_ELEMENT * elements + SPARE_SAMPLES
        for band in subbands(layout.blocks, per_block, needed):
            part = rest[:, :, band][:, :, ::step].reshape(elements, -1)
            values, vectors = np.linalg.eigh(part @ part.conj().T / part.shape[1])
            noise = values[::-1][3 * min(elements, 2 * part.shape[1] // 3) // 4]
            values = np.maximum(values, 0) + abs(noise) * elements / part.shape[1] + LOADING
            weights[:, band] = (vectors / values) @ (vectors.conj().T @ channels[:, 0, band])
        sinrs = np.maximum((weights.conj() * channels[:, 0]).sum(axis=0).real, 1e-9)
        return weights / sinrs, sinrs

    def _match_prefixes(self, weights: ComplexArray, sinrs: RealArray) -> tuple[Rough, float]:
        """Return the offset that the prefixes show, and the share of the power that repeats.

        The offset is angle(sum of y[n + fft_size] conj(y[n])) / 2 pi, over every prefix's samples.
        """
        carrier, size = self._carrier, self._spectra.shape[1]
        frequencies = fft.fftfreq(size)
        nearest = np.rint(frequencies * carrier.fft_size).astype(int) - carrier.subcarriers[0]
        used = np.flatnonzero((nearest >= 0) & (nearest < len(carrier.subcarriers)))
        weights = (weights * (sinrs / (1 + sinrs))).conj()[:, nearest[used]]
        spectrum = np.zeros(size, dtype=complex)
        spectrum[used] = np.einsum("ek,ek->k", weights, self._spectra[:, used])
        output = fft.ifft(spectrum * np.exp(2j * np.pi * frequencies * self._timing))
        prefixes = carrier.stored_bodies[self._layout.span, None] - 1 - np.arange(carrier.prefix)
        early, late = output[prefixes], output[prefixes + carrier.fft_size]
        independent = prefixes.size * len(carrier.subcarriers) / carrier.fft_size
        products = (late * early.conj()).sum(axis=1)
        share = 2 * abs(products.sum()) / (power(early).sum() + power(late).sum() + 1e-300)
        angle = float(np.angle(products.sum()))
        errors = (products * np.exp(-1j * angle)).imag
        scatter = (errors**2).sum() / (power(products.sum()) + 1e-300)
        if len(products) < FEWEST_PREFIXES:  # The phase of n noisy products has this variance.
            scatter = max(scatter, (1 - share**2) / (share**2 * independent + 1e-300))
        variance = SCATTER_MARGIN * float(scatter) / (2 * np.pi) ** 2 + PREFIX_BIAS**2
        heard = Rough(self._offset + angle / (2 * np.pi), variance)
        coarse = round(self._offset / (2 * USUAL_OFFSET)) * 2 * USUAL_OFFSET
        return heard.joined(Rough(coarse, USUAL_OFFSET**2)), float(share)

    def fine(self, rough: Rough) -> float:
        """Return the likeliest offset near the rough one."""
        carrier, known = self._carrier, list(self._layout.dmrs_symbols)
        symbols, sinrs = self._symbols, self._sinrs
        reach = min(SEARCH_SIGMAS * np.sqrt(rough.variance), WIDEST_SEARCH)
        offsets = rough.offset + np.arange(-reach, reach, FINE_STEP)
        times = (carrier.stored_bodies - carrier.stored_bodies[known[0]]) / carrier.fft_size
        cycles = np.outer(times, offsets - self._offset)
        scores = -((offsets - rough.offset) ** 2) / (2 * rough.variance)
        if len(known) > 1:
            heard = (symbols[known[1:], ::2] * self._pilots[1:].conj()) @ sinrs[::2]
            scores += 2 * (heard @ np.exp(-2j * np.pi * cycles[known[1:]])).real
        else:
            best = np.argsort(-sinrs)[:MATCHED_SUBCARRIERS]
            data = np.flatnonzero(self._layout.data_mask.all(axis=1))
            steps = np.rint(4 * QUADRANT_STEPS * cycles[data]).astype(int) % QUADRANT_STEPS
            # Every constellation is tried, so that a wrong MCS does not spoil the stored offset.
            clearest = symbols[data][:, best]
            fits = (fit_by_rotation(clearest, sinrs[best], levels) for levels in AXIS_LEVELS)
            scores += np.max([np.take_along_axis(fit, steps, 1).sum(0) for fit in fits], axis=0)
        return float(offsets[scores.argmax()])
