"""These checks compare what each radio reads back with what was asked of it."""

from collections.abc import Iterator, Mapping

from testbed.config.doubts import band_edge
from testbed.config.schema import Config
from testbed.errors import InputError, RunError
from testbed.radios.base import RadioRequest, RadioState
from testbed.wording import format_hz

#: Two rates are the same within this share, which is what a driver's rounding comes to.
SAME_RATE = 1e-5
#: A radio may send this much wider than configured, as the nearest rate that its clock can make.
WIDER_ALLOWED = 0.05
#: Gains come in steps of up to 1 dB, and are rounded to the nearest.
SAME_GAIN_DB = 0.6
#: A radio may tune this far from where it was told to, as a share of the sample rate. Further off
#: it has not rounded the frequency, but clipped it to its range.
SAME_TUNING = 0.01
TITLES = {"radio": "The radio", "second": "The second radio"}


class SettingChangedError(RunError):
    """A SettingChangedError says that a radio no longer has the settings that it was given."""


def check_rates(
    config: Config, requests: Mapping[str, RadioRequest], states: Mapping[str, RadioState]
) -> None:
    """Refuse to send wider than was configured, or to send what the array could not follow."""
    asked_hz, received_hz = config.radio.sample_rate_hz, states["radio"].sample_rate_hz
    for source, request in requests.items():
        rate_hz = states[source].sample_rate_hz
        runs = f"{TITLES[source]} runs at {format_hz(rate_hz)}"
        if request.ports and rate_hz > (1 + WIDER_ALLOWED) * asked_hz:
            raise InputError(
                f"{runs}, not the configured {format_hz(asked_hz)}, so it would send a signal "
                f"{rate_hz / asked_hz:.3g} times as wide. Load a profile for the configured rate "
                "on the board, or set radio.sample_rate_hz to the real one if that band is yours."
            )
        # Interference need not keep time with the array, unless it is to be another cell's.
        sends_our_signals = bool(config.sent_by(source).keys() - {"interferer"})
        mimics_a_cell = config.interferer is not None and config.interferer.signal == "cell"
        tolerance = SAME_RATE if sends_our_signals or mimics_a_cell else WIDER_ALLOWED
        if abs(rate_hz / received_hz - 1) > tolerance:
            raise InputError(
                f"{runs}, and the array's radio at {format_hz(received_hz)}. Set "
                "radio.sample_rate_hz to a rate that both can make."
            )


def coercions(source: str, request: RadioRequest, state: RadioState) -> Iterator[str]:
    """Yield a warning for each setting that the radio did not take as it was asked for."""
    asked, title = request.settings, TITLES[source]
    if abs(state.sample_rate_hz / asked.sample_rate_hz - 1) > SAME_RATE:
        yield (
            f"{title} runs at {format_hz(state.sample_rate_hz)}, not the configured "
            f"{format_hz(asked.sample_rate_hz)}. Any other transmitter must use the same rate."
        )
        if request.ports:
            yield from band_edge(asked.carrier_hz, state.sample_rate_hz)
    worst = max(state.gains_db, key=lambda gain: abs(gain - asked.gain_db), default=asked.gain_db)
    if abs(worst - asked.gain_db) > SAME_GAIN_DB:
        yield f"{title}'s gain is {worst:g} dB, not the configured {asked.gain_db:g} dB."


def check_unchanged(source: str, then: Mapping[str, str], now: Mapping[str, str]) -> None:
    """Raise SettingChangedError if two readings of `Radio.shared_settings` differ."""
    changes = [
        f"its {name} from {then[name]} to {now[name]}" for name in then if now[name] != then[name]
    ]
    if changes:
        raise SettingChangedError(
            f"{TITLES[source]} changed {' and '.join(changes)} while it was in use, so another "
            "program has set it. The last second or so of samples may have the new settings. Close "
            "that program, and start again."
        )
