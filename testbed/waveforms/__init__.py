"""What the user sends. Each waveform makes its signal, finds it, and takes a frame apart."""

from captures import Header
from testbed.config.schema import Config
from testbed.waveforms.base import SentWaveform, Waveform
from testbed.waveforms.nr.pusch import Pusch
from testbed.waveforms.ofdm.waveform import OfdmFrame
from testbed.waveforms.recording import Recording


def sent_waveform(config: Config) -> SentWaveform:
    if config.link.waveform == "nr":
        return Pusch(config.nr, config.radio.sample_rate_hz, config.radio.carrier_hz)
    return OfdmFrame.from_config(config.link, config.radio.sample_rate_hz)


def stored_waveform(header: Header) -> Waveform:
    """That of a capture. With no user, it is a bare recording."""
    if header.kind != "frames":
        return Recording(header.sample_rate_hz)
    if header.has_slots:
        return Pusch.from_record(header.groups["waveform"])
    return OfdmFrame.from_record(header.groups["waveform"], header.sample_rate_hz)
