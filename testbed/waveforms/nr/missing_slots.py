"""This module looks for the user's DM-RS elsewhere in the slot, when no slot has been found."""

from dataclasses import replace
from itertools import product

import numpy as np

from analysis.numerics import ComplexArray, power
from testbed.waveforms.nr import diagnosis
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.detection import lag_sums, whitened
from testbed.waveforms.nr.finder import WINDOWS_PER_SYMBOL, SlotFinder
from testbed.waveforms.nr.fitting import SlotSearch
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.survey import with_one_dmrs
from testbed.waveforms.nr.symbols import SYMBOLS_PER_SLOT

#: The sequences are ranked on this many pilots and lags, since there are thousands to try.
RANKED_PILOTS, RANKED_LAGS = 288, 6
#: Only this many of the best get the finder's full search, which is slow.
SEARCHED = 2


class AdvisingFinder(SlotFinder):
    """An AdvisingFinder is a `SlotFinder` that names the keys that fit, if it finds no slot."""

    def __init__(self, carrier: Carrier, layout: SlotLayout, carrier_hz: float) -> None:
        super().__init__(carrier, layout)
        self._carrier_hz = carrier_hz

    def advice(self) -> str:
        """Return the settings with which the user is heard, or else those to check."""
        search = None if self._missed is None else self._elsewhere(self._missed)
        return (search and diagnosis.why_no_slot_is_found(search)) or super().advice()

    def _elsewhere(self, burst: ComplexArray) -> SlotSearch | None:
        """Return a slot with the user's DM-RS on any symbol and with either n_SCID, or None."""
        carrier, layout, length = self._carrier, self._layout, self._carrier.stored_samples
        for probe in _likeliest_dmrs(burst, carrier, layout)[:SEARCHED]:
            if found := SlotFinder(carrier, probe).find(burst):
                # A comb repeats after half a symbol, so beside silence it is found there too.
                starts = found.start + carrier.fft_size // 2 * np.array([0, -1, 1])
                given = found.frequency, found.slot, carrier, layout, self._carrier_hz, probe
                searches = [
                    SlotSearch(burst[:, start : start + length], *given)
                    for start in starts
                    if 0 <= start <= burst.shape[1] - length
                ]
                return max(searches, key=lambda one: float(np.median(one.survey.sinrs)))
        return None


def _likeliest_dmrs(burst: ComplexArray, carrier: Carrier, layout: SlotLayout) -> list[SlotLayout]:
    """Return a layout for each symbol, n_SCID and identity of this cell, the best match first."""
    size = carrier.fft_size
    starts = np.arange(0, burst.shape[1] - size + 1, size // WINDOWS_PER_SYMBOL)
    spectra = carrier.spectra(burst, starts)[:, :, : 2 * RANKED_PILOTS]
    combs = whitened(spectra, len(starts) / WINDOWS_PER_SYMBOL)[:, :, ::2]
    identities = {layout.cell_id: None} | {layout.dmrs_identity: layout.dmrs_scrambling_id}
    probes = [
        with_one_dmrs(replace(layout, n_scid=n_scid, dmrs_scrambling_id=identity), symbol)
        for identity, n_scid, symbol in product(
            identities.values(), (0, 1), range(SYMBOLS_PER_SLOT)
        )
    ]
    slots, count = range(carrier.slots_per_frame), combs.shape[2]
    pilots = np.array([one.dmrs(slot)[0, :count] for one in probes for slot in slots], np.complex64)
    lags = (lag_sums(combs, pilots, lag) for lag in range(1, min(RANKED_LAGS + 1, count)))
    scores = np.sum([power(sums) / variance for sums, variance in lags], axis=0)
    best = scores.reshape(len(starts), len(probes), -1).max(axis=(0, 2))
    return [probes[index] for index in np.argsort(-best)]
