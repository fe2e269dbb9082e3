"""This module writes one of our signals as a file, for any transmitter to loop."""

from pathlib import Path

from captures.files import new_file
from testbed.config.schema import Config
from testbed.errors import InputError
from testbed.files import PathLike
from testbed.waveforms.interferer import interferer_loop
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.reference import reference_sequence


def write_waveform(config: Config, out: PathLike, *, signal: str = "user") -> int:
    """Write one period as little-endian complex64 with full scale 1, and return its length.

    signal: "user", "reference" or "interferer".
    """
    if signal == "user":
        period = sent_waveform(config).period()
    elif signal == "reference":
        period = reference_sequence()
    elif signal == "interferer":
        period = interferer_loop(config)
    else:
        raise InputError(f"There is no signal {signal!r}. Choose user, reference or interferer.")
    with new_file(Path(out)) as draft:
        draft.write_bytes(period.astype("<c8").tobytes())
    return len(period)
