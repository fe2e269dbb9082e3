"""This module tells what a column or an array of a codebook holds, from its name."""

import re
from dataclasses import dataclass

#: These words mark each role. The first role with a word in the name is taken.
_ROLES = {
    "note": "name names label labels comment comments note notes description type positions pos",
    "unknown": "code codes step steps bits lsb word state reg register percent power delay error",
    "mode": "mode",
    "off": "sw off",
    "real": "re real i",
    "imaginary": "im imag imaginary q",
    "phase": "phase phases ph phs pha",
    "attenuation": "att attn atten attenuation attenuations attenuator",
    "gain": "gain gains",
    "amplitude": "amp amps ampl amplitude amplitudes mag magnitude magnitudes abs taper",
    "elevation": "el ele elev elevation elevations",
    "azimuth": "az azi azim azimuth azimuths bearing bearings",
    "theta": "theta thetas zenith",
    "phi": "phi phis",
    "angle": "angle angles ang direction directions",
    "element": "element elements elem ch chan channel channels ant antenna antennas",
    "weights": "w weight weights awv",
    "index": "beam beams index indices indexes idx id ids no nr number beamid unnamed",
}
_UNITS = {
    "deg": "deg degs degree degrees",
    "rad": "rad rads radian radians",
    "db": "db dbi",
    "linear": "lin linear",
}
#: With an element's number, these names mean something else: `el3`, `phi_3`, `angle3`.
_WHEN_NUMBERED = {"elevation": "element", "phi": "phase", "theta": "phase", "angle": "phase"}
_ROLE_OF_UNIT = {"deg": "phase", "rad": "phase", "db": "gain", "linear": "gain"}


@dataclass(frozen=True)
class Label:
    """A Label is what a name says.

    role: a key of `_ROLES`, or empty if the name has none of their words.
    unit: a key of `_UNITS`, or empty.
    numbers: those in the name, such as an element's.
    """

    role: str
    unit: str
    numbers: tuple[int, ...]


def _first(table: dict[str, str], words: set[str]) -> str:
    return next((key for key, listed in table.items() if words & set(listed.split())), "")


def label_of(name: str, *, is_column: bool = False) -> Label:
    """Return what a name such as `BeamID`, `phases_rad` or `Gain 3 (dB)` says.

    is_column: a number in the name is then an element's. In an array's name it means nothing.
    """
    name = name.replace("°", " deg ").replace("dB", " db ")
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    words = set(re.findall(r"[a-z]+", name))
    numbers = tuple(map(int, re.findall(r"[0-9]{1,9}", name))) if is_column else ()
    role, unit = _first(_ROLES, words), _first(_UNITS, words)
    if "unnamed" in words or name.strip() in ("", "#"):  # pandas names its index so.
        return Label("index", "", ())
    if words & {"index", "indices", "idx"} and role not in ("index", "element", "weights"):
        role = "unknown"  # `phase_index` is the hardware's code for a phase.
    if numbers:
        role = _WHEN_NUMBERED.get(role, role)
    if unit and role in ("", "element", "weights", "index"):
        is_direction = role in ("", "index") and unit in ("deg", "rad") and not numbers
        role = "azimuth" if is_direction and role else _ROLE_OF_UNIT[unit]
    if numbers and role in ("", "element"):
        role = "weights"
    return Label("azimuth" if role == "angle" else role, unit, numbers)
