"""This module receives and sends through a pyadi-iio board's buffers."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from analysis.numerics import ComplexArray
from testbed.config.tables import RadioConfig
from testbed.errors import InputError, RunError
from testbed.events import LINK_LOST
from testbed.feedback import LOGGER
from testbed.radios.base import Burst, Radio, RadioFaultError, RadioState, Transmission
from testbed.radios.iio import library
from testbed.radios.iio.board import Board
from testbed.radios.iio.failures import as_faults
from testbed.radios.limits import check_buffer, check_range
from testbed.radios.read_back import SAME_RATE, SAME_TUNING
from testbed.wording import format_hz

#: The highest code of 16 bits, which is what every board's transmit buffer takes.
DAC_FULL_SCALE = 32767
#: A buffer's length is a multiple of this many samples, since the DMA moves whole words.
BUFFER_STEP = 64
#: What `read_back` gives that another program could change: its name, and how it is written.
_WATCHED: dict[str, tuple[str, Callable[[Any], str]]] = {
    "tuned_hz": ("frequency", format_hz),
    "lo_hz": ("mixer's LO", format_hz),
    "sample_rate_hz": ("sample rate", format_hz),
    "bandwidth_hz": ("bandwidth", format_hz),
    "gains_db": ("gain", "{:g} dB".format),
    "gain_modes": ("gain control", str),
    "transmit_gains_db": ("transmit gain", "{:g} dB".format),
    "transmit_scales": ("transmit scale", "{:g}".format),
}


def _listed(values: list[str]) -> str:
    """Join the channels' values with commas, or give just one if they are all the same."""
    return ", ".join(values if len(set(values)) > 1 else values[:1])


def _dac_codes(waveform: ComplexArray) -> ComplexArray:
    """Return a waveform as DAC codes, repeated until its length is a multiple of BUFFER_STEP.

    pyadi-iio casts to int16 without scaling: 0.9 would become 0, and a large value would wrap.
    """
    parts = np.ascontiguousarray(waveform, np.complex64).view(np.float32).clip(-1, 1)
    codes = np.rint(parts * DAC_FULL_SCALE).view(np.complex64)
    return np.tile(codes, BUFFER_STEP // np.gcd(len(codes), BUFFER_STEP))


def _check_count(kind: str, wanted: tuple[int, ...], count: int) -> None:
    """Refuse a channel or a port whose number is past the `count` that the board has."""
    if not wanted or max(wanted) < count:
        return
    message = (
        f"The configuration uses {kind} {max(wanted)}, but the board has only {count}, "
        "counted from 0."
    )
    if count == 1:
        message += " A Pluto must first be set to 2r2t mode: see `testbed docs radios-adi`."
    raise InputError(message)


class IioRadio(Radio):
    """An IioRadio is an ADI board as a radio.

    It has no clock, so only the inside of a buffer is contiguous. Its overflow flag is not read:
    the DMA raises it between any two buffers, whole or not.

    claimed: the lock on the board's address, which closing releases.
    """

    def __init__(self, board: Board, claimed: ExitStack) -> None:
        self._open_board: Board | None = board
        self._claimed = claimed
        self._request, self._sending = board.request, False
        device, receiver = board.device, board.device.ctx.find_device(board.receiver)
        self._port_channels = board.port_channels()
        self._check_channels(sum(channel.scan_element for channel in receiver.channels) // 2)
        self._transmitters = sorted({self._port_channels[port] for port in self._request.ports})
        with self._tuning():
            board.configure()
        if self._request.channels:
            device.rx_enabled_channels = list(self._request.channels)
            # With the usual four, each buffer would be three reads old.
            receiver.set_kernel_buffers_count(1)
        if self._request.ports:
            # One fixed, sorted set: pyadi-iio garbles the data if it changes or is out of order.
            device.tx_enabled_channels = self._transmitters
            device.tx_cyclic_buffer = True
        self._check_settings()

    @property
    def _board(self) -> Board:
        if self._open_board is None:
            raise RadioFaultError(LINK_LOST, "The link to the board is closed.")
        return self._open_board

    @contextmanager
    def _tuning(self) -> Iterator[None]:
        """Lengthen the time-out in the block to what the board may need for new settings."""
        usual_ms = round(1000 * self._request.settings.timeout_s)
        self._board.device.ctx.set_timeout(max(usual_ms, round(1000 * self._board.tuning_s)))
        try:
            yield
        finally:
            if self._board.tuning_s:
                self._board.device.ctx.set_timeout(usual_ms)

    def _check_channels(self, inputs: int) -> None:
        _check_count("receive channel", self._request.channels, inputs)
        _check_count("transmit port", self._request.ports, len(self._port_channels))

    def _check_settings(self) -> None:
        """Refuse a board that is mistuned, keeps its AGC on, or sends at another rate."""
        read, settings = self._board.read_back(), self._board.settings
        worst = max(read["tuned_hz"], key=lambda tuned: abs(tuned - settings.tuned_hz))
        if abs(worst - settings.tuned_hz) > SAME_TUNING * read["sample_rate_hz"]:
            raise RunError(
                f"The board reads back {format_hz(worst)} after being tuned to "
                f"{format_hz(settings.tuned_hz)}. Check that this is inside its range."
            )
        if any(mode != "manual" for mode in read.get("gain_modes", ())):
            raise RunError("The board's AGC will not turn off. Restart the board.")
        rates_differ = abs(read["transmit_rate_hz"] / read["sample_rate_hz"] - 1) > SAME_RATE
        if self._request.ports and rates_differ:
            raise InputError(
                "The board transmits and receives at different sample rates. Load a profile with "
                "equal rates, or send from another source."
            )

    def state(self) -> RadioState:
        with as_faults("reading its settings"):
            read, said = self._board.read_back(), library.description(self._board.device.ctx)
        serial = said["context"].get("hw_serial", "")
        return RadioState(
            identity=f"{self._request.settings.model} {serial}".strip(),
            tuned_hz=read["tuned_hz"][0],
            sample_rate_hz=read["sample_rate_hz"],
            gains_db=tuple(read["gains_db"]),
            details=read | said | {"libraries": library.describe()},
        )

    def shared_settings(self) -> Mapping[str, str]:
        with as_faults("reading its settings"):
            read = self._board.read_back()
        return {
            name: _listed([*map(in_words, np.atleast_1d(read[key]).tolist())])
            for key, (name, in_words) in _WATCHED.items()
            if key in read
        }

    def take_events(self) -> tuple[str, ...]:
        """Test the link, and return no events: a board reports none, but stops if that drops."""
        with as_faults("checking its link"):
            self._board.device.ctx.set_timeout(round(1000 * self._request.settings.timeout_s))
        return ()

    def retune(self, settings: RadioConfig) -> bool:
        self.flush()
        with as_faults("tuning"), self._tuning():
            self._board.retune(settings)
        return True

    def receive(self, count: int, start_sample: int | None = None, period: int = 1) -> Burst:
        size = -(-count // BUFFER_STEP) * BUFFER_STEP
        check_buffer(self._request.settings, size, len(self._request.channels), output=False)
        with as_faults("receiving"):
            if self._board.device.rx_buffer_size != size:
                self.flush()  # Until then, a new size is ignored.
                self._board.device.rx_buffer_size = size
            rows = self._board.device.rx()
        rows = rows if isinstance(rows, list) else [rows]
        if any(len(row) != size for row in rows):
            self.flush()
            raise RadioFaultError("short-read", f"The board sent {len(rows[0])} of {size} samples.")
        samples = np.empty((len(rows), count), np.complex64)
        for target, row in zip(samples, rows, strict=True):
            target[:] = row[:count]
        samples.view(np.float32)[...] *= 1 / self._board.full_scale
        return Burst(samples)

    def transmit(self, waveform: ComplexArray, port: int, gain_db: float | None = None) -> None:
        self.transmit_together({port: Transmission(waveform, gain_db)})

    def transmit_together(self, ports: Mapping[int, Transmission]) -> None:
        lowest = self._board.lowest_transmit_gain_db
        gains_db = dict.fromkeys(self._transmitters, lowest)
        codes = {
            self._port_channels[port]: _dac_codes(sent.waveform) for port, sent in ports.items()
        }
        if len(codes) < len(ports):
            raise InputError(
                "These ports share one transmitter, so they cannot send at once. Send the "
                "interferer from a second radio."
            )
        for port, sent in ports.items():
            if sent.gain_db is not None:
                check_range("transmit_gain_db", sent.gain_db, (lowest, 0))
                gains_db[self._port_channels[port]] = sent.gain_db
        idle = np.zeros_like(next(iter(codes.values())))
        check_buffer(self._request.settings, len(idle), len(self._transmitters), output=True)
        rows = [codes.get(each, idle) for each in self._transmitters]
        with as_faults("transmitting"):
            self._sending = True
            self._board.device.tx_destroy_buffer()
            for port in ports:
                self._board.route(port)
            for each in self._transmitters:
                self._board.set_transmit_gain(each, gains_db[each])
            self._board.device.tx(rows if len(rows) > 1 else rows[0])
            self._board.device.rx_destroy_buffer()

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        with as_faults("setting its weights"):
            loaded = self._board.load_weights(weights)
        return super().load_weights(weights) if loaded is None else loaded

    def flush(self) -> None:
        if self._open_board is not None:
            self._board.device.rx_destroy_buffer()

    def silence(self) -> None:
        if not self._sending:
            return
        with as_faults("turning its transmitter off"):
            self._board.device.tx_destroy_buffer()
            self._board.device.rx_destroy_buffer()
            for each in self._transmitters:
                self._board.set_transmit_gain(each, self._board.lowest_transmit_gain_db)
            self._board.route(None)
            self._sending = False

    def close(self) -> None:
        if self._open_board is None:
            return
        try:
            self.silence()
        except RadioFaultError:
            LOGGER.warning(
                "The board could not be reached to confirm that its transmitter is off. It stops "
                "when it notices the lost link; if in doubt, power it down."
            )
        finally:
            with suppress(OSError):
                self._board.release()
            # Buffers must go before their context; and over USB, that before the next can open.
            self._board.device.tx_destroy_buffer()
            self.flush()
            self._open_board, self._sending = None, False
            self._claimed.close()
