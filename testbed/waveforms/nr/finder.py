"""This module finds slots and their numbers from the DM-RS alone."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import fft, ndimage

from analysis.dsp.delay import shift_frequency
from analysis.numerics import ComplexArray, IntArray, power
from testbed.waveforms.base import FoundFrame
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.detection import (
    DELAY_BINS,
    SAMPLES_PER_ELEMENT,
    delay_scores,
    dmrs_strength,
    lag_sums,
    match,
    whitened,
)
from testbed.waveforms.nr.frequency import STRONGER_RATIO, Combined, Rough, coarse_offset
from testbed.waveforms.nr.layout import SlotLayout, dmrs_seed
from testbed.waveforms.nr.qam import constellation
from testbed.waveforms.nr.sequences import gold

#: This is the false-alarm rate of one place and number. A search tries some 100,000 in a slot.
FALSE_ALARM = 1e-10
#: Only one is tried where the last slot says which comes next, so a weaker match will do.
TRACKING_FALSE_ALARM = 1e-7
#: With this many FFT windows a symbol, one is always within an eighth of a symbol of the DM-RS.
WINDOWS_PER_SYMBOL = 4
#: Only this many of the best peaks get the full test, which is slow.
CANDIDATES = 6
#: In subcarrier spacings: how far the offset may drift from slot to slot, and what is left of it
#: when leakage between subcarriers no longer matters.
DRIFT, SMALL_OFFSET = 0.003, 0.015
#: Until a slot is found, the search tries these offsets. It loses at most 2 dB between them.
SEARCHED_OFFSETS = (0.0, -0.75, 0.75)
CELL_IDENTITIES = 1008
#: Other identities are ranked on this many pilots and lags, since there are so many to try.
CELL_SEARCH_PILOTS, CELL_SEARCH_LAGS = 144, 4
#: The FFT window is well placed if the timing is within the prefix over this, as it starts 0.4
#: early.
TIMING_DIVISOR = 3
#: Each pass removes the offset found so far, and with it the leakage that biased that estimate.
FREQUENCY_PASSES = 3
#: An offset within this many standard deviations of the last slot's is averaged with it.
SAME_OFFSET_SIGMAS = 4


class SlotFinder:
    """A SlotFinder finds the user's slots in one burst after another.

    It remembers the frequency and how the numbers advance, so that tracking needs no search.
    """

    def __init__(self, carrier: Carrier, layout: SlotLayout) -> None:
        self._carrier, self._layout = carrier, layout
        self._pilots = np.array(
            [layout.dmrs(slot)[0] for slot in range(carrier.slots_per_frame)], dtype=np.complex64
        )
        self._rough: Rough | None = None
        self._offset, self._slot, self._advance = 0.0, -1, 1
        self._missed: ComplexArray | None = None

    def find(
        self, burst: ComplexArray, expected: int | None = None, same_frequency: bool = False
    ) -> FoundFrame | None:
        """Return the earliest whole slot in a (channels, samples) burst, or None.

        expected: the sample at which it should start, which saves the search if it does.
        """
        carrier, found = self._carrier, None
        if expected is not None and self._slot >= 0:
            slot = (self._slot + self._advance) % carrier.slots_per_frame
            found = self._confirm(burst, expected, slot, TRACKING_FALSE_ALARM)
        last = burst.shape[1] - carrier.stored_samples
        length = carrier.slot_start(1)
        for first in range(0, max(last, 1), length):
            found = found or self._acquire(burst, first, min(first + length, last))
            if found is None:
                self._keep(burst[:, first : first + length + carrier.stored_samples])
        if found is None:
            return None
        if self._slot >= 0:
            self._advance = found.slot - self._slot
        self._slot = found.slot
        return replace(found, frequency=self._frequency(burst[:, found.start :], found))

    def _acquire(self, burst: ComplexArray, first: int, last: int) -> FoundFrame | None:
        """Search as `search` does, and also find the frequency offset to half a subcarrier.

        At a wrong offset the DM-RS matches best half a symbol away, since its halves are alike. So
        the offset is also judged there, and the search is repeated whenever the offset changes.
        """
        carrier, before = self._carrier, self._offset
        half, known = carrier.fft_size // 2, self._rough is not None
        offsets, shifts = ((before,), (0,)) if known else (SEARCHED_OFFSETS, (0, -half, half))
        for offset in offsets:
            for _ in range(FREQUENCY_PASSES):
                self._offset = offset
                if (found := self.search(burst, first, last)) is None:
                    break
                stored = burst[:, found.start : found.start + carrier.stored_samples]
                places = [np.roll(stored, shift, axis=1) for shift in shifts]
                offset = coarse_offset(places, carrier, self._layout, found.slot, offset)
                if offset == self._offset:
                    return found
        self._offset = before
        return None

    def likeliest_slot(self, stored: ComplexArray, frequency: float = 0.0) -> int:
        """Return the number of a stored slot that is known to be there, at that offset."""
        combs = self._combs(shift_frequency(stored, -frequency), 0, 0)[1]
        scores = delay_scores(combs, self._pilots)
        return int(scores.max(axis=(0, 2)).argmax())

    def _keep(self, missed: ComplexArray) -> None:
        """Keep the strongest stretch without a slot, which best shows what is there instead."""
        if self._missed is None or power(missed).sum() > power(self._missed).sum():
            self._missed = missed

    def _combs(self, burst: ComplexArray, first: int, last: int) -> tuple[IntArray, ComplexArray]:
        """Return slot starts a window apart, and their whitened (elements, starts, pilots).

        They reach a symbol past both ends, so that a slot just outside outscores its sidelobes.
        """
        carrier, size = self._carrier, self._carrier.fft_size
        starts = np.arange(first - size, last + size + 1, size // WINDOWS_PER_SYMBOL)
        body = carrier.stored_bodies[self._layout.dmrs_symbols[0]]
        starts = starts[(starts + body >= 0) & (starts + body + size <= burst.shape[1])]
        heard = burst[:, starts[0] + body : starts[-1] + body + size]
        spectra = carrier.spectra(shift_frequency(heard, -self._offset / size), starts - starts[0])
        # Few windows share a covariance, since the interference may change with every slot.
        symbols = max(SAMPLES_PER_ELEMENT * len(burst) / len(carrier.subcarriers), 2)
        groups = max(int(len(starts) / (symbols * WINDOWS_PER_SYMBOL)), 1)
        combs = [
            whitened(part, part.shape[1] / WINDOWS_PER_SYMBOL + 1)[:, :, ::2]
            for part in np.array_split(spectra, groups, axis=1)
        ]
        return starts, np.concatenate(combs, axis=1)

    def search(self, burst: ComplexArray, first: int, last: int) -> FoundFrame | None:
        """Return the earliest slot of any number that starts from sample `first` to `last`."""
        carrier = self._carrier
        starts, combs = self._combs(burst, first, last)
        delays = fft.fftfreq(DELAY_BINS) * carrier.fft_size / 2
        near = np.abs(delays) <= (carrier.fft_size / WINDOWS_PER_SYMBOL + carrier.prefix) / 2
        scores = delay_scores(combs, self._pilots)[:, :, near]
        best, places = scores.max(axis=2), starts[:, None] + delays[near][scores.argmax(axis=2)]
        peaks = best == ndimage.maximum_filter1d(best, 2 * WINDOWS_PER_SYMBOL + 1, axis=0)
        peaks &= (places >= first - carrier.prefix) & (places <= last + carrier.prefix) & (best > 0)
        ranked = np.argwhere(peaks)[np.argsort(-best[peaks])[:CANDIDATES]]
        found, half = None, carrier.fft_size // 2
        for window, slot in ranked:
            start = round(places[window, slot])
            if found is None or start < found.start - carrier.stored_samples // 2:
                found = self._confirm(burst, start, int(slot), FALSE_ALARM) or found
        # The best peak may be half a symbol off, as `_unaliased` explains, and hide the true one.
        for (window, slot), late in product(ranked[:1], (half, -half)):
            start = round(places[window, slot]) + late
            found = found or self._confirm(burst, start, int(slot), FALSE_ALARM)
        return found and self._unaliased(burst, found)

    def _unaliased(self, burst: ComplexArray, found: FoundFrame) -> FoundFrame | None:
        """Return the slot, moved by half a symbol if its DM-RS is clearly stronger there.

        The halves of a DM-RS symbol are alike, and one alone matches well beside an empty symbol.
        """
        carrier, strengths = self._carrier, {}
        stored = burst[:, found.start : found.start + carrier.stored_samples]
        for late in (0, -carrier.fft_size // 2, carrier.fft_size // 2):
            grid = carrier.demodulate(np.roll(stored, -late, axis=1), found.frequency)
            strengths[late] = dmrs_strength(grid, carrier, self._layout, found.slot)
        late = max(strengths, key=lambda late: strengths[late])
        if strengths[late] <= STRONGER_RATIO * strengths[0]:
            return found
        return self._confirm(burst, found.start + late, found.slot, FALSE_ALARM)

    def _confirm(
        self, burst: ComplexArray, start: int, slot: int, false_alarm: float
    ) -> FoundFrame | None:
        """Return the slot with its timing refined, if its DM-RS is near `start`."""
        carrier, frequency = self._carrier, self._offset / self._carrier.fft_size
        last = burst.shape[1] - carrier.stored_samples
        place, tolerance = float(start), carrier.prefix / TIMING_DIVISOR
        for _ in range(2):  # A window that is far off biases the first answer.
            start = min(max(round(place), 0), last)
            grid = carrier.demodulate(burst[:, start : start + carrier.stored_samples], frequency)
            heard = match(grid, carrier, self._layout, slot)
            place = start + heard.timing
            if heard.chance > np.sqrt(false_alarm) or abs(heard.timing) < tolerance:
                break
        start = min(max(round(place), 0), last)
        if heard.chance > false_alarm or abs(place - start) > tolerance:
            return None
        return FoundFrame(start, frequency, place - start, slot)

    def _frequency(self, samples: ComplexArray, found: FoundFrame) -> float:
        """Measure and remember the slot's frequency offset, and return it in cycles per sample."""
        carrier, offset = self._carrier, self._offset
        stored = samples[:, : carrier.stored_samples]
        for _ in range(FREQUENCY_PASSES):
            combined = Combined(stored, carrier, self._layout, found.slot, offset, found.timing)
            rough = combined.rough
            if abs(rough.offset - offset) < max(SMALL_OFFSET, 2 * np.sqrt(rough.variance)):
                break
            offset = rough.offset
        if self._rough is not None:
            earlier = Rough(self._rough.offset, self._rough.variance + DRIFT**2)
            variance = rough.variance + earlier.variance
            if (rough.offset - earlier.offset) ** 2 < SAME_OFFSET_SIGMAS**2 * variance:
                rough = rough.joined(earlier)
        self._rough, self._offset = rough, combined.fine(rough)
        return self._offset / carrier.fft_size

    def advice(self) -> str:
        """Return which settings to check when no slot was found, naming any other cell heard."""
        own = self._layout.dmrs_identity
        key = "cell_id" if self._layout.dmrs_scrambling_id is None else "dmrs_scrambling_id"
        cells = [] if self._missed is None else self._other_cells(self._missed)
        if cells:
            return (
                f"nr.{key} is likely wrong: it is {own}, and the DM-RS that is there has cell "
                f"identity {' or '.join(map(str, cells))}. If that is a neighbour's, the user is "
                "off or too weak."
            )
        return (
            f"No DM-RS of cell {own} was heard on these blocks, on any symbol or with either "
            "n_SCID, and none of another cell on the configured symbol. Check "
            "nr.subcarrier_spacing_hz, nr.carrier_blocks, nr.first_block, nr.blocks and the sample "
            "rate; that the carrier is within one subcarrier; and then nr.cell_id and "
            "nr.dmrs_scrambling_id, since a weak cell is found only if it is named. The remaining "
            "suspects are transform precoding, DM-RS type 2 and ports on the other comb, which we "
            "do not support."
        )

    def _other_cells(self, burst: ComplexArray) -> list[int]:
        """Return the other cell identities whose slots are found, the clearest first."""
        carrier, layout = self._carrier, self._layout
        last = burst.shape[1] - carrier.stored_samples
        combs = self._combs(burst, 0, last)[1][:, :, :CELL_SEARCH_PILOTS]
        scores = np.zeros(CELL_IDENTITIES)
        for slot in range(carrier.slots_per_frame):
            pilots = _pilots_of_every_cell(layout, slot, combs.shape[2])
            lags = (lag_sums(combs, pilots, lag) for lag in range(1, CELL_SEARCH_LAGS + 1))
            total = np.sum([power(sums) / variance for sums, variance in lags], axis=0)
            scores = np.maximum(scores, total.max(axis=0))
        return [
            int(cell)
            for cell in np.argsort(-scores)[:CANDIDATES]
            if cell != layout.dmrs_identity
            if SlotFinder(carrier, replace(layout, dmrs_scrambling_id=int(cell))).search(
                burst, 0, last
            )
        ]


def _pilots_of_every_cell(layout: SlotLayout, slot: int, count: int) -> ComplexArray:
    """Return the first `count` pilots of every cell's first DM-RS symbol, as (cells, count).

    The Gold sequence is affine in its seed's bits, so 32 sequences give all the others.
    """
    seeds = dmrs_seed(np.arange(CELL_IDENTITIES), slot, layout.dmrs_symbols[0], layout.n_scid)
    skipped = 12 * layout.first_block
    zero, *ones = (
        gold(seed, skipped + 2 * count)[skipped:] for seed in (0, *(1 << n for n in range(31)))
    )
    chosen = (seeds[:, None] >> np.arange(31) & 1).astype(np.float32)
    bits = (chosen @ (np.array(ones) ^ zero).astype(np.float32)).astype(np.uint8) & 1 ^ zero
    return np.asarray(constellation(2).astype(np.complex64)[2 * bits[:, ::2] + bits[:, 1::2]])
