"""This module works out what each radio is asked for, and checks it before any is opened."""

from testbed.config.boards import known_board
from testbed.config.schema import Config
from testbed.config.tables import RadioConfig, SourceConfig
from testbed.radios import limits
from testbed.radios.base import RadioRequest
from testbed.radios.usrp.models import device_arguments
from testbed.waveforms.lookup import sent_waveform

#: Each radio's TOML table, by its name as a source.
TOML_TABLES = {"radio": "radio", "second": "second_radio"}
BUILT_IN = ("iio", "uhd")
#: The emulator has a port for each signal's antenna, whatever ports the configuration names.
EMULATED_PORTS = {"link": 0, "reference": 1, "interferer": 2}


def requests(config: Config, signals: tuple[SourceConfig, ...]) -> dict[str, RadioRequest]:
    """Return each radio's request, by source name: "radio", and "second" if that is needed.

    A radio gets ports only for those `signals` that it is to send.
    """

    def ports(name: str) -> tuple[int, ...]:
        return tuple(sorted({s.port for s in signals if config.source_of(s) == name}))

    wanted = {"radio": RadioRequest(config.radio, tuple(sorted(config.channels)), ports("radio"))}
    if config.second_radio is not None and ports("second"):
        shared = config.radio.model_dump(include={"carrier_hz", "sample_rate_hz"})
        settings = RadioConfig(**config.second_radio.model_dump(), **shared)
        wanted["second"] = RadioRequest(settings, (), ports("second"))
    return wanted


def capture_signals(config: Config) -> tuple[SourceConfig, ...]:
    """Return the signals that a capture may send. It needs the reference only for its checks."""
    checks = config.reference.check_interval_s > 0
    return tuple(one for name, one in config.signals.items() if checks or name != "reference")


def longest_loop(request: RadioRequest) -> int | None:
    """Return how many samples each port can loop, or None if the board has no known limit."""
    held = limits.held_samples(request.settings)
    return None if held is None else held // len(request.ports)


def _sent(
    config: Config, source: str, signals: tuple[SourceConfig, ...]
) -> dict[str, SourceConfig]:
    """Return those of `signals` that this source sends, by TOML table."""
    return {name: one for name, one in config.sent_by(source).items() if one in signals}


def check_transmissions(config: Config, signals: tuple[SourceConfig, ...]) -> None:
    """Refuse what would go wrong only once those signals are on the air."""
    for source, request in requests(config, signals).items():
        settings, sent = request.settings, _sent(config, source, signals)
        if known_board(settings.backend, settings.model) is None:
            continue
        limits.check_signals(settings, sent, config.radio)
        user, bursts = sent_waveform(config), []
        if "link" in sent:
            transmitters = 1 if settings.model == "phaser" else len(request.ports)
            limits.check_buffer(settings, user.loop_samples, transmitters, output=True)
        if config.link in signals and config.source_of(config.link) != "none":
            bursts.append(user.stored_samples + user.period_samples)
        if signals == (config.reference,):
            bursts.append(config.reference.samples)
        if request.channels and bursts:
            limits.check_buffer(settings, max(bursts), len(request.channels), output=False)


def check_before_transmitting(config: Config) -> None:
    """Raise InputError for what a known model cannot do in calibrating or in capturing.

    No radio is opened. A plug-in's limits are not known here.
    """
    for signals in ((config.reference,), capture_signals(config)):
        for source, request in requests(config, signals).items():
            if request.settings.backend in BUILT_IN:
                sent = _sent(config, source, signals)
                limits.check_signals(request.settings, sent, config.radio)
                limits.check_settings(TOML_TABLES[source], request, sent)
            if request.settings.backend == "uhd":
                device_arguments(request)
        check_transmissions(config, signals)
