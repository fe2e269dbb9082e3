"""This module receives timed bursts from a USRP."""

import math
from typing import Any

import numpy as np

from analysis.numerics import ComplexArray
from testbed.radios.base import Burst, RadioFaultError, RadioRequest, next_on_grid
from testbed.radios.usrp.failures import as_faults
from testbed.radios.usrp.gpio import BeamPins
from testbed.radios.usrp.waiting import host_time_s

#: A burst is commanded at least this far ahead. Each late command doubles the lead.
FIRST_LEAD_S = 0.01
#: The lead grows no further than this, since every burst waits for it.
MAX_LEAD_S = 0.5
#: One call of recv() takes at most this many samples, which keeps its buffer small.
SCRATCH_SAMPLES = 16384
#: Draining ends after this many calls, so that a radio that never stops cannot hang us.
MAX_DRAINS = 1000
#: A burst is commanded this many samples early, and cut by its time stamps. A B200-series radio
#: stamps its first sample up to 48 late, and mixes its first 35 with those of the last burst.
EARLY_SAMPLES, STALE_SAMPLES = 128, 40
#: A stamp is in ticks of the master clock, so it may round to the next sample either way.
ROUNDING_SAMPLES = 1
#: A networked USRP tells of a late command only when recv() times out, so no call waits for long.
SLICE_S = 0.05
#: The rest of a failed burst has all come once nothing arrives for this long.
DRAIN_TIMEOUT_S = 0.1
#: For each of UHD's error codes: the fault's kind, and its message.
_FAULTS = {
    "timeout": ("timeout", "No samples came from the radio. Check its cable and power."),
    "late": ("late-command", "Commands reach the radio too late. Lighten the computer's load."),
    "broken_chain": ("broken-chain", "The radio ended a burst early."),
    "overflow": ("overflow", "The computer is too slow for the samples. Lower the sample rate."),
    "alignment": ("alignment", "The channels cannot be aligned. Check the PPS cables."),
    "bad_packet": ("bad-packet", "The radio sent a damaged packet. Check its cable."),
}
_PACKET_LOSS = ("packet-loss", "The link drops packets. Check its MTU and its socket buffers.")
_WRONG_TIME = ("wrong-time", "The samples do not come at the time that was asked for.")


class BurstReceiver:
    """A BurstReceiver commands each burst by its time, through one long-lived streamer.

    pins: those that are switched to a new beam before a burst, if any.
    """

    def __init__(self, uhd: Any, usrp: Any, request: RadioRequest) -> None:
        self._types, self._usrp, self._timeout_s = uhd.types, usrp, request.settings.timeout_s
        arguments = uhd.usrp.StreamArgs("fc32", "sc16")
        arguments.channels = list(request.channels)  # Appending to it would do nothing.
        self._streamer = usrp.get_rx_stream(arguments)
        self._channels, self._rate = len(request.channels), usrp.get_rx_rate(request.channels[0])
        self._lead_s = FIRST_LEAD_S
        self.pins: BeamPins | None = None

    def receive(self, count: int, start_sample: int | None, period: int) -> Burst:
        """Return a burst as `Radio.receive` does, cut to its place by the radio's time stamps."""
        with as_faults():
            asked_at_s, pins_lead_s = host_time_s(), self.pins.lead_s if self.pins else 0.0
            now = self._usrp.get_time_now().to_ticks(self._rate)
            earliest = now + round((self._lead_s + pins_lead_s) * self._rate) + EARLY_SAMPLES
            start = next_on_grid(start_sample, earliest, period)
            commanded, length = start - EARLY_SAMPLES, count + EARLY_SAMPLES + ROUNDING_SAMPLES
            if self.pins and pins_lead_s:
                due_s = commanded / self._rate - pins_lead_s
                self._switch(self.pins, due_s, asked_at_s + due_s - now / self._rate)
            command = self._types.StreamCMD(self._types.StreamMode.num_done)
            command.num_samps, command.stream_now = int(length), False
            command.time_spec = self._types.TimeSpec.from_ticks(int(commanded), self._rate)
            self._streamer.issue_stream_cmd(command)
            try:
                samples, stamp = self._collect(length, commanded, (start - now) / self._rate)
                if not STALE_SAMPLES <= start - stamp <= length - count:
                    raise RadioFaultError(*_WRONG_TIME)
                return Burst(np.ascontiguousarray(samples[:, start - stamp :][:, :count]), start)
            except RadioFaultError:
                self._drain()
                raise

    def _switch(self, pins: BeamPins, due_s: float, host_due_s: float) -> None:
        """Command the new beam for `due_s`, which is no earlier than `host_due_s` by our clock.

        A late command runs at once and is not reported, which would cut the settling short.
        """
        pins.switch_at(due_s)
        if host_time_s() > host_due_s:
            self._lead_s = min(2 * self._lead_s, MAX_LEAD_S)
            raise RadioFaultError(*_FAULTS["late"])
        pins.pending = None

    def _scratch(self, count: int) -> ComplexArray:
        """Return a new buffer for up to `count` samples of every channel.

        recv() fills a copy of any slice that it is given, and throws that copy away.
        """
        return np.empty((self._channels, min(count, SCRATCH_SAMPLES)), np.complex64)

    def _next(self, scratch: ComplexArray, metadata: Any, patience_s: float) -> int:
        """Receive into `scratch`, for up to `patience_s`, and return how many samples came."""
        # One try more, since a time-out in the middle of the last call is handed to this one.
        for _ in range(math.ceil(patience_s / SLICE_S) + 1):
            got: int = self._streamer.recv(scratch, metadata, SLICE_S)
            if got or metadata.error_code != self._types.RXMetadataErrorCode.timeout:
                return got
        return 0

    def _fault(self, error_code: Any) -> RadioFaultError:
        """Return the fault for one of UHD's error codes. Any other code counts as a time-out."""
        codes = self._types.RXMetadataErrorCode
        name = next((name for name in _FAULTS if getattr(codes, name) == error_code), "timeout")
        kind, message = _FAULTS[name]
        return RadioFaultError(kind, message)

    def _collect(self, count: int, start: int, wait_s: float) -> tuple[ComplexArray, int]:
        """Return a commanded burst's samples, (channels, count), and the first one's time stamp.

        start: the commanded sample, which stands in if the radio gives no stamp.
        wait_s: how long it is until the burst begins.
        """
        samples, done = np.empty((self._channels, count), np.complex64), 0
        metadata, codes = self._types.RXMetadata(), self._types.RXMetadataErrorCode
        while done < count:
            scratch = self._scratch(count - done)
            got = self._next(scratch, metadata, self._timeout_s + (0.0 if done else wait_s))
            if metadata.error_code == codes.late:
                self._lead_s = min(2 * self._lead_s, MAX_LEAD_S)
            if metadata.error_code == codes.overflow and metadata.out_of_sequence:
                raise RadioFaultError(*_PACKET_LOSS)
            if metadata.error_code != codes.none or got == 0:
                raise self._fault(metadata.error_code)
            if metadata.has_time_spec:
                stamp = metadata.time_spec.to_ticks(self._rate)
                start = start if done else stamp
                if abs(stamp - start - done) > ROUNDING_SAMPLES:
                    raise RadioFaultError(*_WRONG_TIME)
            samples[:, done : done + got] = scratch[:, :got]
            done += got
        return samples, start

    def _drain(self) -> None:
        """Discard the rest of a failed burst, so that it is not taken for the start of the next."""
        self.stop()
        metadata, scratch = self._types.RXMetadata(), self._scratch(SCRATCH_SAMPLES)
        for _ in range(MAX_DRAINS):
            self._streamer.recv(scratch, metadata, DRAIN_TIMEOUT_S)
            if metadata.error_code == self._types.RXMetadataErrorCode.timeout:
                return

    def stop(self) -> None:
        """Tell the radio to stop streaming."""
        self._streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))
