"""This module searches the few likely settings for those with which a stored slot decodes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.numerics import ComplexArray, RealArray
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.detection import match
from testbed.waveforms.nr.frequency import Combined
from testbed.waveforms.nr.grants import find_grant
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.received_slot import ReceivedSlot
from testbed.waveforms.nr.settings import FFT_STEP
from testbed.waveforms.nr.survey import Survey

#: Only this many of the likeliest allocations, and of phase terms, are decoded.
MOST_LAYOUTS, MOST_PHASE_TERMS = 6, 16
#: The phase term's rotation from one symbol to the next is searched in this many steps of a cycle.
ROTATION_STEPS = 256
#: The prefixes give the frequency offset to within about this share of the subcarrier spacing.
OFFSET_ERROR = 0.02
#: In units of `Survey.phase_fit`: what noise does not reach, and what is too little to tell apart.
CLEAR_FIT, CLOSE_FIT = 5.0, 1.0
#: Below these SINRs, 0 and 7 dB, the symbols' phases and the data's outline may be the noise's.
PHASES_SINR, OUTLINE_SINR = 1.0, 5.0
#: Two phase terms whose phasors correlate this well are one and the same.
SAME_TERM = 0.9


@dataclass(frozen=True)
class Fit:
    """A Fit is a set of settings for a slot. `decodes` says that the CRC holds with them."""

    layout: SlotLayout
    phase_term_hz: float
    decodes: bool = False


@dataclass(frozen=True, eq=False)
class SlotSearch:
    """A SlotSearch tries other settings on one slot, whose start and number are known.

    stored: (elements, stored samples). frequency: its offset as found, in cycles per sample.
    carrier, layout: the settings that were given. carrier_hz: the radio's carrier.
    found_by: the layout whose DM-RS found the slot, which may be the given one.
    """

    stored: ComplexArray
    frequency: float
    slot: int
    carrier: Carrier
    layout: SlotLayout
    carrier_hz: float
    found_by: SlotLayout

    @cached_property
    def _timing(self) -> float:
        grid = self.carrier.demodulate(self.stored, self.frequency)
        return match(grid, self.carrier, self.found_by, self.slot).timing

    def _combined(self, carrier: Carrier, layout: SlotLayout) -> Combined:
        offset = self.frequency * carrier.fft_size
        return Combined(self.stored, carrier, layout, self.slot, offset, self._timing)

    def _grid(self, carrier: Carrier, offset: float) -> ComplexArray:
        frequency = offset / carrier.fft_size
        return carrier.demodulate(self.stored, frequency, self._timing).astype(complex)

    @cached_property
    def survey(self) -> Survey:
        """Return the slot's survey, at the prefixes' frequency, which no phase term can bias."""
        probe = replace(self.found_by, dmrs_additional_position=0, cdm_groups_without_data=1)
        grid = self._grid(self.carrier, self._combined(self.carrier, probe).rough.offset)
        sequence = {key: getattr(probe, key) for key in ("n_scid", "dmrs_scrambling_id")}
        return Survey.of(grid, self.carrier, replace(self.layout, **sequence), self.slot)

    def _phases(self, terms_hz: RealArray) -> RealArray:
        """Return the (terms, 14) phases that would be left if the sender had those phase terms."""
        carrier = self.carrier
        times_s = carrier.stored_bodies / (carrier.fft_size * carrier.spacing_hz)
        return np.asarray(-2 * np.pi * np.outer(terms_hz - carrier.phase_term_hz, times_s))

    @cached_property
    def _phase_terms(self) -> dict[float, float]:
        """Return the frequencies in the phase term that fit the slot, each with its `phase_fit`.

        The given one, the carrier and 0 come first. Any others stand for a whole family, since the
        phases repeat when the frequency moves by the symbol rate; at 15 kHz, where a long prefix
        lies inside the slot, by 128 spacings.
        """
        carrier, fit = self.carrier, self.survey.phase_fit
        rate_hz = carrier.spacing_hz * carrier.fft_size / (carrier.fft_size + carrier.prefix)
        period_hz = FFT_STEP * carrier.spacing_hz if carrier.slots_per_subframe == 1 else rate_hz
        any_hz = np.rint(self.carrier_hz + np.arange(0, period_hz, rate_hz / ROTATION_STEPS))
        fits, found = fit(self._phases(any_hz)), dict[float, float]()
        best = fits.max()
        if best < CLEAR_FIT:
            return {carrier.phase_term_hz: best}
        errors_hz = carrier.spacing_hz * np.linspace(-OFFSET_ERROR, OFFSET_ERROR, 21)
        close = fits > best - CLOSE_FIT
        others_hz = any_hz[close][np.argsort(-fits[close])]
        for term_hz in dict.fromkeys([carrier.phase_term_hz, self.carrier_hz, 0.0]):
            phases = self._phases(term_hz + errors_hz)
            own = fit(phases)
            if own.max() > best - CLOSE_FIT or not found:
                found[term_hz] = own.max()
            if own.max() > best - CLOSE_FIT:
                others_hz = self._unlike(others_hz, phases[own.argmax()])
        while len(others_hz) and len(found) <= MOST_PHASE_TERMS:
            found[float(others_hz[0])] = best
            others_hz = self._unlike(others_hz, self._phases(others_hz[:1])[0])
        return found

    def _unlike(self, terms_hz: RealArray, phases: RealArray) -> RealArray:
        """Return those phase terms that would leave other phases than these."""
        correlations = np.abs(np.exp(1j * (self._phases(terms_hz) - phases)).mean(axis=1))
        return np.asarray(terms_hz[correlations < SAME_TERM])

    @cached_property
    def likeliest(self) -> Fit:
        """Return the given settings, with only what the slot plainly contradicts changed."""
        (given_hz, given), *others = self._phase_terms.items()
        survey, sinr = self.survey, np.median(self.survey.sinrs)
        rotates = bool(others) and others[0][1] > given + CLEAR_FIT and sinr > PHASES_SINR
        seen = sinr > OUTLINE_SINR or survey.dmrs_symbols != self.layout.dmrs_symbols
        layout = survey.layouts()[0] if survey.clear and seen else survey.layout
        return Fit(layout, others[0][0] if rotates else given_hz)

    def received(self, fit: Fit) -> ReceivedSlot:
        """Receive the slot as a new capture with those settings would, with a new frequency."""
        carrier = replace(self.carrier, phase_term_hz=fit.phase_term_hz)
        combined = self._combined(carrier, fit.layout)
        grid = self._grid(carrier, combined.fine(combined.rough))
        return ReceivedSlot.of(grid, fit.layout, self.slot)

    def _candidates(self) -> Iterator[Fit]:
        """Yield the best allocation with each phase term, and then the other allocations."""
        best, *others = self.survey.layouts()[:MOST_LAYOUTS]
        term_hz = self.likeliest.phase_term_hz
        yield from (Fit(best, one) for one in dict.fromkeys([term_hz, *self._phase_terms]))
        yield from (Fit(one, term_hz) for one in others)

    def fit(self) -> Fit:
        """Return the first settings with which the slot decodes, or else the likeliest."""
        for number, fit in enumerate(self._candidates()):
            received = self.received(fit)
            if received.decoded.passed:
                return replace(fit, decodes=True)
            # A wrong MCS may come with any other mistake, but takes too long to try with each.
            if number == 0 and (granted := find_grant(received)).other_grant:
                return Fit(granted.received.layout, fit.phase_term_hz, decodes=True)
        return self.likeliest
