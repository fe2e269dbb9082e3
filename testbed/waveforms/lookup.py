"""This module finds the waveform of a configuration, a capture or a sweep, by its name."""

from captures import Header
from testbed.config import waveforms
from testbed.config.options import IDEAL
from testbed.config.schema import Config
from testbed.config.sweep import SweepSettings
from testbed.errors import InputError
from testbed.waveforms.base import SentWaveform, TrialLink, Waveform
from testbed.waveforms.recording import Recording


def _class_of(name: str) -> type[SentWaveform]:
    found: type[SentWaveform] = waveforms.part(name, "waveform").WAVEFORM
    return found


def sent_waveform(config: Config) -> SentWaveform:
    """Return the waveform that the user of that rig sends."""
    return _class_of(config.link.waveform).configured(config)


def stored_name(header: Header) -> str:
    """Return the name of a capture's waveform. It is checked, since it says what is imported."""
    name = header.groups.get("waveform", {}).get("name", waveforms.DEFAULT)
    if not (isinstance(name, str) and name in waveforms.having("waveform")):
        raise InputError(
            f"The capture holds the waveform {str(name)[:40]!r}, which this release does not "
            "know. Upgrade sdr-testbed."
        )
    return name


def stored_waveform(header: Header) -> Waveform:
    """Return the waveform of a capture. One with no user is a bare recording."""
    if header.kind != "frames":
        return Recording(header.sample_rate_hz)
    return _class_of(stored_name(header)).stored(header.groups["waveform"], header.sample_rate_hz)


def trial_link(settings: SweepSettings) -> TrialLink | None:
    """Return what sends a sweep's frames, or None if its trials are ideal."""
    if settings.waveform == IDEAL:
        return None
    link: TrialLink = waveforms.part(settings.waveform, "trials").LINK(settings)
    return link
