"""This module runs the radios of one configuration as a whole."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from analysis.numerics import ComplexArray
from calibration import Setup
from captures.interrupts import deferred_interrupts
from testbed.config.doubts import doubts
from testbed.config.schema import Config
from testbed.config.tables import SourceConfig
from testbed.events import LINK_LOST
from testbed.radios import read_back
from testbed.radios.base import Beamformer, Burst, Radio, RadioFaultError
from testbed.radios.driven import DrivenBeamformer
from testbed.radios.driver import Driver
from testbed.radios.loops import Loops
from testbed.radios.plan import check_transmissions, requests
from testbed.radios.registry import open_hardware
from testbed.radios.usrp.gpio import check_indices
from testbed.radios.usrp.radio import UsrpRadio

#: Elements further apart than this are more likely a slip of the unit than a real array.
DOUBTFUL_SPACING_WAVELENGTHS = 10
#: A transmitter is told this often to stop, so that one passing fault does not leave it on.
SILENCE_TRIES = 3
#: The settings are read back this often. Each reading costs round trips to the radio.
WATCH_INTERVAL_S = 1.0


def _try_to_silence(radio: Radio) -> None:
    """Turn a radio's transmitters off, and try again after any fault but a lost link.

    It comes before closing, which tries once more and reports a failure.
    """
    for _ in range(SILENCE_TRIES):
        try:
            radio.silence()
        except RadioFaultError as fault:
            if fault.kind == LINK_LOST:
                return
        else:
            return


class Rig:
    """A Rig opens the array's radio and every transmitter, and drives them together.

    Samples come in element or chain order, and as at the antennas, through any converter. Use it in
    a `with` block, which turns the transmitters off.

    signals: those of config.signals that may be sent.
    seed, real_time: matter only to the emulator.
    receiver: an open radio to use instead of the configured one.
    driver: the user's own for the beamformer, instead of the configured one.
    states: each radio's settings as it read them back on opening, by source name.
    layout: a hybrid array's, with its codebook; None for a digital array.
    busy_s: the wall-clock time that real radios have spent in switching and in receiving.
    """

    def __init__(
        self,
        config: Config,
        signals: tuple[SourceConfig, ...],
        seed: int = 0,
        real_time: bool = False,
        *,
        receiver: Radio | None = None,
        driver: Driver | None = None,
    ) -> None:
        self.config, self._seed, self._real_time = config, seed, real_time
        self._requests, self.layout = requests(config, signals), config.read_layout()
        if receiver is None:
            check_transmissions(config, signals)
        self._emulated = config.radio.backend == "emulator"
        hybrid, self._driver = config.hybrid, driver
        if hybrid and self.layout and self.layout.codebook:
            check_indices(hybrid, self.layout.codebook)
        # A file's word reaches no hardware on the emulator, so that `--repeat` is safe.
        if driver is None and hybrid and hybrid.beamformer and not self._emulated:
            self._driver = Driver(hybrid.beamformer, config)
        self._rows = np.argsort(np.argsort(config.channels))
        self._loops = Loops(config, signals)
        self._radios: dict[str, Radio] = {}
        self._cleanup = ExitStack()
        self._sending: SourceConfig | None = None
        self._terminated = False
        self._beamformer: Beamformer
        self._receiver, self.busy_s = receiver, 0.0
        self._open()
        try:
            self.states = {name: radio.state() for name, radio in self._radios.items()}
            self._state = self.states["radio"]
            read_back.check_rates(config, self._requests, self.states)
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        """Open the radios and the beamformer. If one fails, close those that did open."""
        with ExitStack() as opened:
            if self._receiver is not None:
                self._radios = {"radio": opened.enter_context(self._receiver)}
            elif self._emulated:
                # Imported here, so that a real radio's commands do not load the emulator.
                from testbed.radios.emulated import EmulatedRadio

                radio = EmulatedRadio(self.config, self._seed, self._real_time)
                self._radios = {"radio": opened.enter_context(radio)}
            else:
                self._radios = {
                    name: opened.enter_context(open_hardware(request))
                    for name, request in self._requests.items()
                }
            self._beamformer = self._open_beamformer(opened)
            for each in self._radios.values():  # Last in, so that they go off before all else.
                opened.callback(_try_to_silence, each)
            self._remember_settings()
            self._cleanup = opened.pop_all()

    def _open_beamformer(self, opened: ExitStack) -> Beamformer:
        """Return what sets the weights: the user's driver, a USRP's pins, or else the radio."""
        radio, hybrid, layout = self._radios["radio"], self.config.hybrid, self.layout
        if layout and self._driver:
            driven = DrivenBeamformer(self._driver, self.config, layout)
            opened.enter_context(closing(driven)).connect()
            return driven
        if isinstance(radio, UsrpRadio) and hybrid and hybrid.gpio_pins and layout:
            assert layout.codebook is not None
            radio.take_pins(hybrid, layout.codebook)
        return radio

    def _remember_settings(self) -> None:
        self._settings = {name: dict(one.shared_settings()) for name, one in self._radios.items()}
        self._watched_at = time.monotonic()

    def watch(self) -> None:
        """Raise SettingChangedError if another program has changed a radio's settings."""
        for name, radio in self._radios.items():
            read_back.check_unchanged(name, self._settings[name], radio.shared_settings())
        self._watched_at = time.monotonic()

    def reconnect(self) -> None:
        """Open every radio anew, with its inputs and its transmitters as they were."""
        self.close()
        self._open()
        if self._terminated:
            self.terminate(True)
        self.send(self._sending)

    def retune(self, carrier_hz: float) -> None:
        """Listen at another carrier. A converter's LO stays as it is, unless it is the Phaser's."""
        old, moved = self.config.radio, {"carrier_hz": carrier_hz}
        if old.tuning_hz is not None and old.model != "phaser":
            step_hz = (carrier_hz - old.carrier_hz) * (-1 if old.inverted else 1)
            moved["tuning_hz"] = old.tuning_hz + step_hz
        settings = old.model_copy(update=moved)
        retuned = self._radios["radio"].retune(settings)
        self.config = self.config.model_copy(update={"radio": settings})
        self._requests["radio"] = replace(self._requests["radio"], settings=settings)
        if retuned:
            self._remember_settings()
        else:
            self.reconnect()

    @property
    def setup(self) -> Setup:
        """Return the calibration's `Setup`, with the values that the receiver read back."""
        radio, state = self.config.radio, self._state
        mistuning = (state.tuned_hz - radio.tuned_hz) * (-1 if radio.inverted else 1)
        return replace(
            self.config.setup,
            carrier_hz=radio.carrier_hz + mistuning,
            sample_rate_hz=state.sample_rate_hz,
            gains_db=tuple(float(state.gains_db[row]) for row in self._rows),
            radio=state.identity,
        )

    def read_back(self) -> dict[str, Any]:
        """Return the receiver's state, for the capture file."""
        known = {"backend": self.config.radio.backend, "gains_db": self.setup.gains_db}
        return asdict(self._state) | known

    def coercions(self) -> list[str]:
        """Return a warning for each setting that a radio changed, or that looks like a slip."""
        notes = doubts(self.config)
        apart = self.setup.spacing_m / self.setup.wavelength_m
        if apart > DOUBTFUL_SPACING_WAVELENGTHS:
            notes.append(
                f"The elements are {apart:.0f} wavelengths apart. Check carrier_hz, and give "
                'spacing_m its unit, as in "15 mm".'
            )
        for name, state in self.states.items():
            notes += read_back.coercions(name, self._requests[name], state)
        return list(dict.fromkeys(notes))

    def controls(self, signal: SourceConfig) -> bool:
        """Return whether one of our radios sends that signal, so that we can switch it."""
        return self.config.source_of(signal) in self._radios

    @contextmanager
    def _busy(self) -> Iterator[None]:
        """Add the time that the block takes to `busy_s`, unless the radio is emulated."""
        began = time.monotonic()
        yield
        self.busy_s += 0.0 if self._emulated else time.monotonic() - began

    @property
    def interferes(self) -> bool:
        """Return whether we send an interferer together with the user."""
        return self._loops.interference is not None

    def send(self, signal: SourceConfig | None) -> None:
        """Send the user with the interferer, or the reference, or nothing; and stop the rest."""
        self._sending = signal
        planned = self._loops.transmissions(signal, self._radios)
        with self._busy():
            for name, radio in self._radios.items():
                if name not in planned:
                    radio.silence()
            for name, ports in planned.items():
                if len(ports) > 1:
                    self._radios[name].transmit_together(ports)
                else:
                    [(port, sent)] = ports.items()
                    self._radios[name].transmit(sent.waveform, port, sent.gain_db)
            self._radios["radio"].flush()
            for name, radio in self._radios.items():
                now = radio.shared_settings() if self._requests[name].ports else {}
                self._settings[name] |= {k: v for k, v in now.items() if k.startswith("transmit")}

    def receive(self, count: int, start_sample: int | None = None, period: int = 1) -> Burst:
        """Return a burst as `Radio.receive` does, with the second radio's events added.

        Raise SettingChangedError if another program has changed a radio's settings.
        """
        with self._busy():
            burst = self._radios["radio"].receive(count, start_sample, period)
        if self._emulated:
            return burst
        if "second" in self._radios and (events := self._radios["second"].take_events()):
            burst = replace(burst, events=burst.events + events, overflow=True)
        if time.monotonic() - self._watched_at >= WATCH_INTERVAL_S:
            self.watch()
        samples = burst.samples[self._rows]
        return replace(burst, samples=samples.conj() if self.config.radio.inverted else samples)

    def load_weights(self, weights: ComplexArray, settle_s: float | None = None) -> ComplexArray:
        """Set the analog weights, (elements,), let them settle, and return them as set.

        settle_s: the time to allow, instead of `hybrid.settle_s`.
        """
        radio, hybrid = self._radios["radio"], self.config.hybrid
        if settle_s is None:
            settle_s = hybrid.settle_s if hybrid else 0.0
        with self._busy():
            loaded = np.array(self._beamformer.load_weights(weights), dtype=complex)
            if self._emulated and self._driver:  # The emulated array follows the user's.
                loaded = radio.load_weights(loaded)
            radio.settle(settle_s)
        return loaded

    def terminate(self, on: bool) -> bool:
        """Switch the inputs to loads or to the antennas. Return False if the radio cannot."""
        self._terminated = on
        return self._radios["radio"].terminate(on)

    def truth(self, start_sample: int) -> Mapping[str, ComplexArray] | None:
        """Return the emulator's true channels for the frame at that sample, or else None."""
        return self._radios["radio"].truth(start_sample)

    def close(self) -> None:
        """Turn every transmitter off, and close the radios and the beamformer."""
        # A second Ctrl-C must not leave a transmitter on.
        with deferred_interrupts():
            self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()
