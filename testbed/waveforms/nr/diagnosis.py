"""This module says why no slot is found, or why none decodes.

A key is called wrong only if the CRC holds with another value. All else is given as a suspect.
"""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace

import numpy as np

from analysis.numerics import decibels
from testbed.waveforms.nr.fitting import Fit, SlotSearch
from testbed.waveforms.nr.grants import SPARE_DB, find_grant
from testbed.waveforms.nr.ladder import ladder_of
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.received_slot import ReceivedSlot

UNSUPPORTED = "PT-RS, control information, transform precoding, DM-RS type 2 and more layers"
_AGAIN = "capture or import again"


def _listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _keys(search: SlotSearch, fit: Fit) -> dict[str, str]:
    """Return each key of [nr] in which the fit differs from the given settings, as one types it."""
    given, keys = search.layout, {}
    for name in (field.name for field in fields(SlotLayout)):
        value = getattr(fit.layout, name)
        moved = name == "symbols" and fit.layout.first_symbol != given.first_symbol
        if moved or value != getattr(given, name):
            text = f'"{value}"' if isinstance(value, str) else value
            keys[name] = f"no nr.{name}" if value is None else f"nr.{name} = {text}"
    given_hz, term_hz = search.carrier.phase_term_hz, fit.phase_term_hz
    if bool(given_hz) != bool(term_hz):
        keys["phase_term"] = f"nr.phase_term = {'true' if term_hz else 'false'}"
    if term_hz != given_hz:
        if term_hz not in (0, search.carrier_hz):
            keys["phase_term_hz"] = f"nr.phase_term_hz = {term_hz:.0f}"
        elif given_hz not in (0, search.carrier_hz):
            keys["phase_term_hz"] = "no nr.phase_term_hz"
    return keys


def _on_the_phase_term(search: SlotSearch, fit: Fit) -> str:
    """Return the caveat on a phase term for a third frequency, or nothing for any other."""
    if fit.phase_term_hz in (0, search.carrier_hz, search.carrier.phase_term_hz):
        return ""
    return (
        " The phase term of TS 38.211, 5.4 seems to be for another frequency, as it is behind a "
        "converter. Many frequencies give the same phases, and this is only one of them: if you "
        "know the one that the transmitter believes it has, give that."
    )


def _mend(search: SlotSearch, fit: Fit) -> str:
    """Say which settings a slot decodes with, and how to apply them."""
    keys = _keys(search, fit)
    mend = f"Set {'that' if len(keys) == 1 else 'those'}, and {_AGAIN}"
    return f"decodes with {_listed(keys.values())}. {mend}.{_on_the_phase_term(search, fit)}"


def _suggestion(search: SlotSearch, fit: Fit) -> str:
    """Say which settings the slot looks like, although it does not decode with them."""
    return (
        f"looks like {_listed(_keys(search, fit).values())}, but does not decode with that "
        f"either, so it is only a guess. Check it against the transmitter, and {_AGAIN}."
        f"{_on_the_phase_term(search, fit)}"
    )


def _remaining_cause(search: SlotSearch, fit: Fit) -> str:
    """Say what is left to blame if no settings decode: the bits, a disturbance, or the noise."""
    received, layout = search.received(fit), fit.layout
    sinrs, ladder = received.in_order(received.equalize_by_dmrs().sinrs), ladder_of(layout)
    level, given = decibels(np.median(sinrs)), f"nr.mcs = {layout.mcs} of table {layout.mcs_table}"
    suspects = (
        f"the RNTI, now {layout.rnti}, which --rnti corrects without a new capture; "
        "nr.data_scrambling_id; nr.first_block and nr.blocks; and what we do not support: "
        f"{UNSUPPORTED}"
    )
    if find_grant(received).set_aside:
        return (
            f"The SINR, about {level:z.0f} dB, is ample, so this is no fault of the estimators. "
            f"The remaining suspects are {suspects}."
        )
    if ladder.margins_db(sinrs)[layout.mcs] >= SPARE_DB:
        return (
            f"The DM-RS shows an ample SINR, about {level:z.0f} dB, but the data does not bear "
            "that out. The remaining suspects are interference between the DM-RS symbols; "
            f"{suspects}."
        )
    snrs = search.survey.snrs / layout.cdm_groups_without_data
    little_room = (
        f"The SINR, about {level:z.0f} dB at best, leaves little or no room for {given}. Without "
        "the bits, the SINRs are measured blind, and read low."
    )
    if ladder.margins_db(snrs)[layout.mcs] < SPARE_DB:
        return f"{little_room} Send a lower MCS, or more power."
    return (
        f"{little_room} The user is not weak: after combining it is about "
        f"{decibels(np.median(snrs)):z.0f} dB over the noise. Either the array cannot null the "
        "interference, and a lower MCS helps; or the user disturbs itself, by clipping, a "
        "frequency offset, phase noise or echoes longer than the prefix; or it sends what we do "
        f"not support: {UNSUPPORTED}."
    )


def contradicts_its_settings(search: SlotSearch) -> bool:
    """Tell, without decoding, whether the slot plainly looks like other settings."""
    return bool(_keys(search, search.likeliest))


def nothing_decodes(slots: Sequence[ReceivedSlot]) -> bool:
    """Tell whether there are slots, and none decodes with any MCS or redundancy version."""
    if not slots or any(one.decoded.passed for one in slots):
        return False
    return not any(find_grant(one).other_grant for one in slots)


def clearest(slots: Sequence[ReceivedSlot]) -> int:
    """Return the index of the slot with the best SINR, on which other settings are best tried."""
    return int(np.argmax([np.log1p(one.equalize_by_dmrs().sinrs).mean() for one in slots]))


def why_nothing_decodes(search: SlotSearch) -> str | None:
    """Return the keys with which the slot decodes, or else the causes that remain."""
    fit, failed = search.fit(), "None of the first slots decodes"
    if fit.decodes:
        if not _keys(search, fit):
            return None
        return (
            f"{failed} as configured, but one {_mend(search, fit)} Until then the figures say "
            "nothing of the estimators."
        )
    guess = f" The clearest {_suggestion(search, fit)}" if _keys(search, fit) else ""
    return f"{failed}.{guess} {_remaining_cause(search, fit)}"


def _is_other_dmrs(probe: SlotLayout, given: SlotLayout) -> bool:
    """Tell whether the probe's one DM-RS symbol is none of those that were given."""
    same_sequence = (probe.n_scid, probe.dmrs_identity) == (given.n_scid, given.dmrs_identity)
    return not same_sequence or probe.dmrs_symbols[0] not in given.dmrs_symbols


def why_no_slot_is_found(search: SlotSearch) -> str | None:
    """Return the keys that fit a slot which the given settings miss, or None if those fit it."""
    fit = search.fit()
    if not fit.decodes and fit.layout.dmrs_symbols != search.survey.dmrs_symbols:
        fit = replace(fit, layout=search.survey.layouts()[0])
    evident = fit.decodes or search.survey.clear or _is_other_dmrs(search.found_by, search.layout)
    if not (evident and _keys(search, fit)):
        return None
    symbols = [str(symbol) for symbol in fit.layout.dmrs_symbols]
    where = f"{'symbols' if len(symbols) > 1 else 'symbol'} {_listed(symbols)}"
    heard = f"This cell's DM-RS is heard on {where}."
    if fit.decodes:
        return f"{heard} A slot {_mend(search, fit)}"
    return f"{heard} The slot {_suggestion(search, fit)}"
