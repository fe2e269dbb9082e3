"""This module loops a waveform from a networked USRP's own memory, through its Replay block.

UHD's "replay_buffered" streamer wires a Replay port before each transmitter, records what is sent
and plays it once. The block itself then repeats it. It is never told to repeat for ever, since it
would go on if this program were killed: each command runs out, and is renewed between bursts.
"""

import math
from collections.abc import Mapping
from typing import Any

from testbed.config.boards import SAMPLE_BYTES
from testbed.radios.base import RadioFaultError, Transmission
from testbed.radios.usrp.transmitter import (
    EVENTS,
    MAX_MESSAGES,
    SETTLE_S,
    START_LEAD_S,
    Transmitter,
)
from testbed.radios.usrp.waiting import pause, wait_until

#: A command lasts longer than the 100 s that may lie between two bursts.
PLAY_S, RENEW_AFTER_S = 120.0, 15.0
#: The block's memory words are at most 64 bytes, and what it plays must fill them.
WORD_SAMPLES = 16
#: The whole loop goes to the radio in one call, which may take this long.
UPLOAD_TIMEOUT_S = 5.0


def replay_blocks(uhd: Any, usrp: Any, arguments: str) -> list[Any]:
    """Return the open radio's Replay blocks; none if its FPGA image or the binding lacks them."""
    rfnoc = getattr(uhd, "rfnoc", None)
    if not (hasattr(rfnoc, "ReplayBlockControl") and usrp.get_tree().exists("/blocks/0/Replay#0")):
        return []
    graph = uhd.rfnoc.RfnocGraph(arguments)  # UHD hands back the graph that `usrp` has already.
    return [
        uhd.rfnoc.ReplayBlockControl(graph.get_block(one)) for one in graph.find_blocks("Replay")
    ]


class ReplayTransmitter(Transmitter):
    """A ReplayTransmitter uploads the waveforms once, and has the radio repeat them."""

    def __init__(self, uhd: Any, usrp: Any, ports: tuple[int, ...], blocks: list[Any]) -> None:
        super().__init__(uhd, usrp, ports, "streamer=replay_buffered")
        self._blocks, self._rate_hz = blocks, usrp.get_tx_rate(ports[0])
        self._playing: list[tuple[Any, int]] = []
        self._loop_samples = self._first_sample = 0
        self._renewed_s = 0.0

    def start(self, ports: Mapping[int, Transmission]) -> None:
        self.stop()
        chunk, metadata = self._chunk(ports, WORD_SAMPLES), self._types.TXMetadata()
        self._loop_samples = chunk.shape[1]
        metadata.start_of_burst = metadata.end_of_burst = True
        taken = self._streamer.send(chunk, metadata, UPLOAD_TIMEOUT_S)  # At the lowest gain.
        pause(self._loop_samples / self._rate_hz + SETTLE_S)
        # UHD does not say which ports it chose. They are those that it has just set to this size.
        self._playing = [
            (block, port)
            for block in self._blocks
            for port in range(block.get_num_output_ports())
            if block.get_play_size(port) == SAMPLE_BYTES * self._loop_samples
        ]
        if taken != self._loop_samples or len(self._playing) != len(self._ports):
            raise RadioFaultError(
                "replay",
                "The radio's Replay block did not take the waveform. To send it from this computer "
                "instead, set options = { replay = false }.",
            )
        self._messages()
        self._set_gains(ports)
        now_s = self._usrp.get_time_now().get_real_secs()
        self._first_sample = round((now_s + START_LEAD_S) * self._rate_hz)
        self._play(self._first_sample)

    def _play(self, sample: int) -> None:
        """Play whole loops for PLAY_S from that sample on, and wait until they have begun."""
        command = self._types.StreamCMD(self._types.StreamMode.num_done)
        loops = math.ceil(PLAY_S * self._rate_hz / self._loop_samples)
        command.num_samps, command.stream_now = loops * self._loop_samples, False
        command.time_spec = self._types.TimeSpec.from_ticks(sample, self._rate_hz)
        for block, port in self._playing:
            block.issue_stream_cmd(command, port)
        self._renewed_s = sample / self._rate_hz
        wait_until(self._usrp, self._renewed_s + SETTLE_S)

    def _messages(self) -> set[str]:
        """Return the kinds of event that the blocks have reported since the last call."""
        kinds = set()
        for block in self._blocks:
            for _ in range(MAX_MESSAGES):
                if (message := block.get_play_async_metadata(0.0)) is None:
                    break
                if message.event_code.name in EVENTS:
                    kinds.add(EVENTS[message.event_code.name])
        return kinds

    def take_events(self) -> tuple[str, ...]:
        """Return the kinds of event since the last call, and renew the command if that is due."""
        if not self._playing:
            return ()
        events, now_s = self._messages(), self._usrp.get_time_now().get_real_secs()
        if now_s > self._renewed_s + PLAY_S:
            events.add("underflow")
        if now_s > self._renewed_s + RENEW_AFTER_S:
            for block, port in self._playing:
                block.stop(port)
            # A whole number of loops after the first, so that the user's frames keep their timing.
            ahead = (now_s + START_LEAD_S) * self._rate_hz - self._first_sample
            loops = math.ceil(ahead / self._loop_samples)
            self._play(self._first_sample + loops * self._loop_samples)
        return tuple(events)

    def stop(self) -> None:
        for block, port in self._playing:
            block.stop(port)
        if self._playing:
            self._turn_down()
        self._playing = []
