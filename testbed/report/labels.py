"""This module names each configuration key and sweep option in words and units, for figures."""

from collections.abc import Sequence
from typing import Any

from testbed.wording import value_in_words

#: The unit that a name's ending stands for. A longer ending comes before one that it ends with.
UNITS = {
    "_deg_per_min": "degrees/min",
    "_deg_per_s": "degrees/s",
    "_per_s": "1/s",
    "_dbfs": "dBFS",
    "_db": "dB",
    "_deg": "degrees",
    "_hz": "Hz",
    "_s": "s",
    "_m": "m",
    "_samples": "samples",
    "_wavelengths": "wavelengths",
    "_bits": "bits",
}
#: The prefixes that these units take, from the largest, each with its factor.
PREFIXES = {
    "Hz": {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0},
    "s": {"": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9},
    "m": {"": 1.0, "m": 1e-3},
}
#: Whose setting a key is, by its table. A table that is missing here goes without saying.
OWNERS = {
    "second_radio": "second radio's",
    "radio": "radio's",
    "reference": "reference's",
    "link": "user's",
    "interferer": "interferer's",
    "emulator.user": "user's",
    "emulator.reference": "reference's",
    "nr": "NR",
}
#: The parts of a name that are not written as they stand.
SPELLINGS = {
    **{word: word.upper() for word in ("adc", "cdm", "dc", "fft", "gpio", "id", "iq", "lo")},
    **{word: word.upper() for word in ("mcs", "rnti", "snr")},
    **{"dmrs": "DM-RS", "doppler": "Doppler", "uri": "address", "backend": "back end"},
    **{"subdev": "subdevice", "max": "greatest"},
}
#: The words for a whole key, or for a name in any table, where the rule gives poor ones.
WORDS = {
    "rot_db": "interference over noise, ROT",
    "snapshots": "snapshots T",
    "snapshots_from": "source of the snapshots",
    "paths": "paths assumed",
    "eta": "regularization weight η",
    "regularize": "regularization",
    "forgetting": "forgetting factor",
    "dwells": "probing dwells",
    "elements": "array elements",
    "columns": "columns of elements",
    "rows": "rows of elements",
    "spacing_m": "element spacing",
    "positions_m": "element positions",
    "responses": "array responses",
    "array": "array responses",
    "panel": "panel's columns, rows and polarizations",
    "channel": "channel model",
    "antennas": "antennas of each interferer",
    "users": "users in each cell",
    "load": "share of the band in use",
    "duty": "interference duty cycle",
    "rays": "rays from each interferer",
    "diffuse_share": "scattered share of the power",
    "estimate_paths": "paths counted by PBCE",
    "user_snr_db": "user's SNR",
    "user_angle_deg": "user's angle",
    "noise_error_db": "error of the noise power",
    "element_error_deg": "element phase error",
    "chains": "RF chains",
    "phase_bits": "phase resolution",
    "gain_bits": "gain resolution",
    "adc_bits": "ADC resolution",
    "adaptive": "adaptive probing",
    "settle_s": "wait after new weights",
    "settling_s": "settling time",
    "frames_per_s": "frame rate",
    "doppler_hz": "Doppler frequency",
    "burst_samples": "burst length",
    "redraw_frames": "frames in each scene",
    "refade": "new ray gains in each frame",
    "appear_s": "time at which interferers appear",
    "noise_dbfs": "noise power",
    "radio.gain_db": "receive gain",
    "radio.carrier_hz": "carrier frequency",
    "radio.sample_rate_hz": "sample rate",
    "radio.tuning_hz": "tuning frequency",
    "link.blocks": "blocks in a frame",
    "link.cyclic_prefix": "cyclic prefix (samples)",
    "nr.blocks": "allocated resource blocks",
    "nr.carrier_blocks": "resource blocks in the carrier",
    "nr.first_block": "first resource block",
    "emulator.user.rays": "rays from the user",
    "emulator.scene.signal": "interferers' signal",
    "emulator.scene.bearings_deg": "interferers' bearings",
    "emulator.scene.speed_deg_per_s": "interferers' angular speed",
    "emulator.reference.echo_db": "reference's echo level",
}


def _words_and_unit(key: str) -> tuple[str, str]:
    """Return a key's words, from its table and its name, and the unit that its name ends with."""
    table, _, name = key.rpartition(".")
    ending = next((one for one in UNITS if name.endswith(one)), "")
    parts = (SPELLINGS.get(part, part) for part in name.removesuffix(ending).split("_"))
    owner = OWNERS.get(table) or OWNERS.get(table.partition(".")[0], "")
    words = WORDS.get(key) or WORDS.get(name) or " ".join([owner, *parts]).strip()
    return words[0].upper() + words[1:], UNITS.get(ending, "")


def are_numbers(values: Sequence[Any]) -> bool:
    """Tell whether all the values are numbers, and none is a word, a switch or a list."""
    return all(type(value) in (int, float) for value in values)


def _in_handy_unit(unit: str, values: Sequence[Any]) -> tuple[str, list[Any]]:
    """Return the unit with the prefix that suits the largest value, and the values in it."""
    if unit in PREFIXES and are_numbers(values):
        largest = max(map(abs, values), default=0)
        for prefix, factor in PREFIXES[unit].items():
            if largest >= factor:
                return prefix + unit, [value / factor for value in values]
    return unit, list(values)


def axis_of(key: str, values: Sequence[Any] = ()) -> tuple[str, list[Any]]:
    """Return a label such as "Delay spread (ns)", and the values in its unit."""
    words, unit = _words_and_unit(key)
    unit, scaled = _in_handy_unit(unit, values)
    return f"{words} ({unit})" if unit else words, scaled


def setting_label(key: str, value: Any) -> str:
    """Return text such as "Receive gain: 20 dB"."""
    words, unit = _words_and_unit(key)
    unit, (scaled,) = _in_handy_unit(unit, [value])
    return f"{words}: {value_in_words(scaled)} {'' if value is None else unit}".strip()
