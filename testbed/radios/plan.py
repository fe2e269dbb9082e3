"""What a configuration asks of each radio, and all that can be refused before one is opened."""

from testbed.config.boards import known_board
from testbed.config.schema import Config
from testbed.config.tables import RadioConfig, SourceConfig
from testbed.radios import limits
from testbed.radios.base import RadioRequest
from testbed.radios.usrp.models import device_arguments
from testbed.waveforms.lookup import sent_waveform

#: Each radio's table in the configuration, by its name as a source.
TABLES = {"radio": "radio", "second": "second_radio"}
BUILT_IN = ("iio", "uhd")


def requests(config: Config, signals: tuple[SourceConfig, ...]) -> dict[str, RadioRequest]:
    """By source name. A radio gets ports only for those `signals` that it is to send."""

    def ports(name: str) -> tuple[int, ...]:
        return tuple(sorted({s.port for s in signals if config.source_of(s) == name}))

    wanted = {"radio": RadioRequest(config.radio, tuple(sorted(config.channels)), ports("radio"))}
    if config.second_radio is not None and ports("second"):
        shared = config.radio.model_dump(include={"carrier_hz", "sample_rate_hz"})
        settings = RadioConfig(**config.second_radio.model_dump(), **shared)
        wanted["second"] = RadioRequest(settings, (), ports("second"))
    return wanted


def capture_signals(config: Config) -> tuple[SourceConfig, ...]:
    """Those that a capture may send. It needs the reference only for its checks."""
    checks = config.reference.check_interval_s > 0
    return tuple(one for name, one in config.signals.items() if checks or name != "reference")


def longest_loop(request: RadioRequest) -> int | None:
    """How many samples each port can loop, or None if there is no limit that we could meet."""
    held = limits.held_samples(request.settings)
    return held and held // len(request.ports)


def _sent(
    config: Config, source: str, signals: tuple[SourceConfig, ...]
) -> dict[str, SourceConfig]:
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
                limits.check_settings(TABLES[source], request, sent)
            if request.settings.backend == "uhd":
                device_arguments(request)
        check_transmissions(config, signals)
