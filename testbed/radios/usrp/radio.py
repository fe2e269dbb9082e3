"""This module joins a USRP's receiver, transmitter and tuner into a radio."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from analysis.hybrid.codebook import Codebook
from analysis.numerics import ComplexArray
from testbed.config.boards import GPIO
from testbed.config.hybrid import HybridConfig
from testbed.config.tables import RadioConfig
from testbed.errors import InputError, RunError
from testbed.feedback import LOGGER
from testbed.radios.base import (
    Burst,
    Radio,
    RadioFaultError,
    RadioRequest,
    RadioState,
    Transmission,
)
from testbed.radios.usrp.bring_up import BringUp
from testbed.radios.usrp.description import describe
from testbed.radios.usrp.failures import as_faults, as_refusals, is_link_failure
from testbed.radios.usrp.gpio import BeamPins
from testbed.radios.usrp.models import as_text, device_arguments, model_of, streamed_ports
from testbed.radios.usrp.receiver import BurstReceiver
from testbed.radios.usrp.replay import PLAY_S, ReplayTransmitter, replay_blocks
from testbed.radios.usrp.transmitter import FedTransmitter, Transmitter
from testbed.radios.usrp.tuning import Tuner


def _transmitter(uhd: Any, usrp: Any, request: RadioRequest) -> Transmitter:
    """Return a transmitter that loops in the radio if it can, or else one that we feed.

    With a loop in the radio, the computer cannot fall behind.
    """
    ports, wanted = streamed_ports(request), request.settings.options.get("replay", True)
    if not isinstance(wanted, bool):
        raise InputError("options.replay must be true or false, without quotes.")
    if wanted and not model_of(request.settings).is_usb:
        try:
            if blocks := replay_blocks(uhd, usrp, as_text(device_arguments(request))):
                return ReplayTransmitter(uhd, usrp, ports, blocks)
        except RuntimeError as error:  # Such as an image with fewer Replay ports than channels.
            if is_link_failure(error):
                raise
    return FedTransmitter(uhd, usrp, ports)


class UsrpRadio(Radio):
    """A UsrpRadio is one or more USRP motherboards as a radio, with one clock."""

    def __init__(self, uhd: Any, usrp: Any, request: RadioRequest) -> None:
        self._uhd, self._usrp, self._request = uhd, usrp, request
        self._pins: BeamPins | None = None
        bring_up, ports = BringUp(uhd, usrp, request), streamed_ports(request)
        bring_up.configure()
        self._receiver = BurstReceiver(uhd, usrp, request) if request.channels else None
        self._transmitter = _transmitter(uhd, usrp, request) if ports else None
        bring_up.set_time()
        Tuner(uhd, usrp, request).tune()
        self._description = describe(uhd, usrp, request.channels)

    def state(self) -> RadioState:
        usrp, channels, ports = self._usrp, self._request.channels, self._request.ports
        serials = [channel.get("mboard_serial", "") for channel in self._description["channels"]]
        with as_faults():
            tuned = [*map(usrp.get_rx_freq, channels)] or [*map(usrp.get_tx_freq, ports)]
            transmit_gains = [*map(usrp.get_tx_gain, range(usrp.get_tx_num_channels()))]
            rate_hz = usrp.get_rx_rate(channels[0]) if channels else usrp.get_tx_rate(ports[0])
            return RadioState(
                identity=" ".join([self._request.settings.model, *dict.fromkeys(serials)]),
                tuned_hz=tuned[0],
                sample_rate_hz=rate_hz,
                gains_db=tuple(map(usrp.get_rx_gain, channels)),
                details=self._description
                | {"tuned_hz": tuned, "transmit_gains_db": transmit_gains}
                | {"loops_in_the_radio": isinstance(self._transmitter, ReplayTransmitter)},
            )

    def receive(self, count: int, start_sample: int | None = None, period: int = 1) -> Burst:
        if self._receiver is None:
            raise RunError("This radio was opened only to transmit.")
        burst = self._receiver.receive(count, start_sample, period)
        events = self.take_events()
        return replace(burst, events=events, overflow=bool(events))

    def take_pins(self, hybrid: HybridConfig, codebook: Codebook) -> None:
        """Set the beams through those GPIO pins from now on, until the radio is closed."""
        assert self._receiver is not None
        gpio = GPIO[model_of(self._request.settings).kind]
        self._pins = self._receiver.pins = BeamPins(self._uhd, self._usrp, gpio, hybrid, codebook)
        with as_refusals():
            self._pins.take()

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        return self._pins.choose(weights) if self._pins else super().load_weights(weights)

    def settle(self, seconds: float) -> None:
        if self._pins and self._pins.pending is not None:
            self._pins.settle_s = seconds  # The radio keeps this time itself, before the burst.
        else:
            super().settle(seconds)

    def take_events(self) -> tuple[str, ...]:
        with as_faults():
            return self._transmitter.take_events() if self._transmitter else ()

    def retune(self, settings: RadioConfig) -> bool:
        if self._receiver is None:
            return False
        with as_refusals():  # Each burst is asked for by its time, so no samples are queued.
            Tuner(self._uhd, self._usrp, self._request).retune(settings.tuned_hz)
        return True

    def transmit(self, waveform: ComplexArray, port: int, gain_db: float | None = None) -> None:
        self.transmit_together({port: Transmission(waveform, gain_db)})

    def transmit_together(self, ports: Mapping[int, Transmission]) -> None:
        if self._transmitter is None:
            raise RunError("The configuration does not let this radio transmit.")
        with as_faults():
            self._transmitter.start(ports)

    def silence(self) -> None:
        if self._transmitter is not None:
            with as_faults():
                self._transmitter.stop()

    def close(self) -> None:
        try:
            self.silence()
            if self._receiver is not None:
                with as_faults():
                    self._receiver.stop()
        except RadioFaultError:
            after = "It is sent no more samples."
            if isinstance(self._transmitter, ReplayTransmitter):
                after = f"It may go on sending for {PLAY_S:g} s, unless you power it down."
            LOGGER.warning(f"The radio could not be reached on closing. {after}")
        finally:
            # UHD keeps the device claimed for as long as any of these lives.
            self._usrp = self._receiver = self._transmitter = None
            self._put_pins_back()

    def _put_pins_back(self) -> None:
        pins, self._pins = self._pins, None
        try:
            with as_faults():
                if pins is not None:
                    pins.put_back()
        except RadioFaultError:
            LOGGER.warning(
                "The GPIO pins could not be put back, and may still hold a beam's index."
            )
