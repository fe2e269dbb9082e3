"""This module loops waveforms on a USRP's transmit ports."""

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from analysis.numerics import ComplexArray
from testbed.events import LINK_LOST
from testbed.feedback import LOGGER
from testbed.radios.base import RadioFaultError, Transmission
from testbed.radios.read_back import SAME_GAIN_DB
from testbed.radios.usrp.waiting import wait_until

#: Sending starts this far ahead, so that the first samples reach the radio in time.
START_LEAD_S = 0.05
#: We wait this long past the start, for the signal to pass the radio's filters.
SETTLE_S = 0.002
#: Loops are repeated to at least this length, so that send() need not be called often.
CHUNK_SAMPLES = 65536
#: One call of send() waits at most this long, so that the thread notices a stop.
SEND_TIMEOUT_S = 0.5
#: The first chunk may take several calls of send(), and we wait this long for it.
FIRST_CHUNK_TIMEOUT_S = 4 * SEND_TIMEOUT_S
#: At most this many of the radio's messages are read at once, so that a flood cannot hang us.
MAX_MESSAGES = 1000
#: For each of UHD's event codes, the kind under which it is counted.
EVENTS = {
    "underflow": "underflow",
    "underflow_in_packet": "underflow",
    "seq_error": "transmit-packet-loss",
    "seq_error_in_packet": "transmit-packet-loss",
    "time_error": "late-transmit",
}


class Transmitter(ABC):
    """A Transmitter loops waveforms on a USRP. All the ports send through one streamer."""

    def __init__(
        self, uhd: Any, usrp: Any, ports: tuple[int, ...], streamer_args: str = ""
    ) -> None:
        self._types, self._usrp, self._ports = uhd.types, usrp, ports
        arguments = uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = list(ports)
        if streamer_args:
            arguments.args = streamer_args
        self._streamer = usrp.get_tx_stream(arguments)
        self._told: set[float] = set()

    @abstractmethod
    def start(self, ports: Mapping[int, Transmission]) -> None:
        """Loop those waveforms in place of any others, and return once they are on the air."""

    @abstractmethod
    def take_events(self) -> tuple[str, ...]:
        """Return the kinds of event since the last call, up to this moment."""

    @abstractmethod
    def stop(self) -> None:
        """Stop sending, and set the ports to their lowest gain."""

    def _chunk(self, ports: Mapping[int, Transmission], step: int = 1) -> ComplexArray:
        """Return whole loops as (streamed ports, samples), in a multiple of `step` samples."""
        length = math.lcm(max(len(sent.waveform) for sent in ports.values()), step)
        chunk = np.zeros((len(self._ports), -(-CHUNK_SAMPLES // length) * length), np.complex64)
        for port, sent in ports.items():
            chunk[self._ports.index(port)] = np.resize(sent.waveform, chunk.shape[1])
        return chunk

    def _set_gains(self, ports: Mapping[int, Transmission]) -> None:
        for port, sent in ports.items():
            self._set_gain(float(sent.gain_db or 0.0), port)

    def _turn_down(self) -> None:
        for port in self._ports:
            self._usrp.set_tx_gain(0.0, port)

    def _set_gain(self, gain_db: float, port: int) -> None:
        """Set a port's gain, and warn once if the radio takes another."""
        self._usrp.set_tx_gain(gain_db, port)
        taken_db = self._usrp.get_tx_gain(port)
        if abs(taken_db - gain_db) > SAME_GAIN_DB and gain_db not in self._told:
            self._told.add(gain_db)
            span = self._usrp.get_tx_gain_range(port)
            LOGGER.warning(
                f"Port {port} transmits at {taken_db:g} dB, not the configured {gain_db:g} dB. "
                f"Its transmit_gain_db runs from {span.start():g} to {span.stop():g}."
            )


class FedTransmitter(Transmitter):
    """A FedTransmitter sends from a thread without a pause, for a radio with no loop memory."""

    def __init__(self, uhd: Any, usrp: Any, ports: tuple[int, ...]) -> None:
        super().__init__(uhd, usrp, ports)
        self._thread: threading.Thread | None = None
        self._stopping, self._fed = threading.Event(), threading.Event()
        self._events: deque[str] = deque(maxlen=MAX_MESSAGES)
        self._failure: str | None = None  # Not the error, whose traceback would keep the device.
        self._starved = False

    def start(self, ports: Mapping[int, Transmission]) -> None:
        self.stop()
        chunk = self._chunk(ports)
        self._set_gains(ports)
        self._stopping.clear()
        self._fed.clear()
        due = self._usrp.get_time_now().get_real_secs() + START_LEAD_S
        self._thread = threading.Thread(target=self._feed, args=(chunk, due), daemon=True)
        self._thread.start()
        self._fed.wait(START_LEAD_S + FIRST_CHUNK_TIMEOUT_S)
        wait_until(self._usrp, due + SETTLE_S)

    def _feed(self, chunk: ComplexArray, due: float) -> None:
        """Send the chunk over and over from the radio's time `due`, in seconds, until stopped."""
        metadata, sent = self._types.TXMetadata(), 0
        metadata.start_of_burst = metadata.has_time_spec = True
        metadata.time_spec = self._types.TimeSpec(due)
        try:
            while not self._stopping.is_set():
                rest = np.ascontiguousarray(chunk[:, sent:])
                taken = self._streamer.send(rest, metadata, SEND_TIMEOUT_S)
                if taken:
                    metadata.start_of_burst = metadata.has_time_spec = self._starved = False
                if sent + taken == chunk.shape[1]:
                    self._fed.set()
                sent = (sent + taken) % chunk.shape[1]
                self._read_messages(0.0)
            metadata.start_of_burst = metadata.has_time_spec = False
            metadata.end_of_burst = True
            self._streamer.send(np.zeros((len(chunk), 1), np.complex64), metadata, SEND_TIMEOUT_S)
            self._read_messages(SEND_TIMEOUT_S)
        except (RuntimeError, OSError) as error:
            self._failure = str(error)
        finally:
            self._fed.set()

    def _read_messages(self, timeout_s: float) -> list[str]:
        """Record the radio's messages as events, and return their kinds.

        It reads until there are no more or, with a time-out, until the last sample is out.
        """
        message, kinds = self._types.TXAsyncMetadata(), []
        for _ in range(MAX_MESSAGES):
            if not self._streamer.recv_async_msg(message, timeout_s):
                break
            if message.event_code.name == "burst_ack" and timeout_s:
                break
            if message.event_code.name in EVENTS:
                kinds.append(EVENTS[message.event_code.name])
        self._events.extend(kinds)
        return kinds

    def take_events(self) -> tuple[str, ...]:
        if self._failure is not None:
            raise RadioFaultError(
                LINK_LOST, f"The link to the transmitter dropped: {self._failure}"
            )
        if self._thread is not None:
            # A thread that is too starved to send does not read the radio's messages either. The
            # radio tells of an underflow once, and it lasts until the thread sends again.
            if self._starved:
                self._events.append("underflow")
            if "underflow" in self._read_messages(0.0):
                self._starved = True
        return tuple({self._events.popleft() for _ in range(len(self._events))})

    def stop(self) -> None:
        if self._thread is None:
            return
        self._stopping.set()
        self._thread.join()
        self._thread = None
        self._turn_down()
