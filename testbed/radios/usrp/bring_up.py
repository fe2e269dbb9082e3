"""This module brings a MultiUSRP into a coherent state, in the order that UHD needs."""

import re
from functools import partial
from typing import Any

from testbed.errors import InputError, RunError
from testbed.radios.base import RadioRequest
from testbed.radios.limits import board_of
from testbed.radios.usrp.failures import is_link_failure, is_refusal
from testbed.radios.usrp.link import check_rate
from testbed.radios.usrp.models import model_of, streamed_ports
from testbed.radios.usrp.waiting import locks, pause

#: Each motherboard takes a PPS edge on its own clock, so they may differ by a few ticks.
SAME_EDGE_S = 1e-6
#: A PPS edge may fall between the readings of two motherboards, so they are compared this often,
#: and so far apart that all the tries lie within one second.
EDGE_TRIES, EDGE_PAUSE_S = 3, 0.2


def _check_count(kind: str, wanted: tuple[int, ...], count: int) -> None:
    """Refuse a channel or a port whose number is past the `count` that the radio has."""
    if wanted and max(wanted) >= count:
        raise InputError(
            f"The configuration uses {kind} {max(wanted)}, but the radio has only {count}, "
            "counted from 0."
        )


class BringUp:
    """A BringUp sets a newly opened USRP's channels, clocks, rates, gains and time.

    Call `configure`, then make the streamers, and then call `set_time`.
    """

    def __init__(self, uhd: Any, usrp: Any, request: RadioRequest) -> None:
        self._uhd, self._usrp, self._request, self._settings = uhd, usrp, request, request.settings
        self._model, self._channels = model_of(request.settings), request.channels
        self._boards, self._ports = range(usrp.get_num_mboards()), streamed_ports(request)

    def configure(self) -> None:
        """Turn the transmitters down, and set all that must come before the streamers are made."""
        for port in range(self._usrp.get_tx_num_channels()):
            self._usrp.set_tx_gain(0.0, port)  # The lowest, on every USRP.
        self._select_channels()
        self._lock_clocks()
        self._set_rates()
        self._set_front_ends()

    def _select_channels(self) -> None:
        """Choose the front ends, and refuse hardware that is not the configured model."""
        usrp, model, name = self._usrp, self._model, self._settings.model
        for board in self._boards:
            found = usrp.get_mboard_name(board)
            if not re.fullmatch(model.names, found.upper()):
                raise InputError(
                    f"The radio is a {found}, not the configured {name}. Check its address."
                )
        try:
            for board in self._boards:
                spec = self._uhd.usrp.SubdevSpec(self._settings.subdev or model.subdev)
                usrp.set_rx_subdev_spec(spec, board)
        except (RuntimeError, LookupError, ValueError) as error:
            if is_link_failure(error):
                raise
            raise InputError(
                f"The radio lacks the front ends of a {name}: {error}. Check its daughterboards, "
                "and model and subdev."
            ) from error
        for channel in sorted(set(self._channels) & set(range(usrp.get_rx_num_channels()))):
            found = usrp.get_rx_subdev_name(channel)
            if model.daughterboard.upper() not in found.upper() and not self._settings.subdev:
                raise InputError(
                    f"Channel {channel} is a {found}, not a {model.daughterboard}. Check model."
                )
        ports = usrp.get_tx_num_channels() if board_of(self._settings).ports else 0
        _check_count("receive channel", self._channels, usrp.get_rx_num_channels())
        _check_count("transmit port", self._ports, ports)

    def _lock_clocks(self) -> None:
        """Choose the 10 MHz clock reference and the PPS, and wait for each motherboard to lock."""
        usrp, source = self._usrp, self._settings.clock
        usrp.set_clock_source(source)
        # Only several motherboards need a common PPS. A B200mini has no input left for one.
        alone = source == "external" and len(self._boards) == 1
        usrp.set_time_source("internal" if alone else source)
        if source == "internal":
            return
        for board in self._boards:
            sensor = partial(usrp.get_mboard_sensor, "ref_locked", board)
            if not locks(sensor, self._settings.timeout_s):
                raise RunError(
                    f"Motherboard {board} does not lock to the {source} 10 MHz reference. "
                    "Check its cable and its level. If it is only slow to lock, raise timeout_s."
                )

    def _set_rates(self) -> None:
        """Set one rate for receiving and for sending, and check that the link carries it."""
        usrp, rate_hz = self._usrp, self._settings.sample_rate_hz
        if self._channels:
            usrp.set_rx_rate(rate_hz)
            rate_hz = usrp.get_rx_rate(self._channels[0])
        if self._ports:
            usrp.set_tx_rate(rate_hz)
            rate_hz = usrp.get_tx_rate(self._ports[0])
        check_rate(usrp, self._request, rate_hz)

    def _set_front_ends(self) -> None:
        """Set the antennas and the receive gains, with any AGC off."""
        usrp, settings, antennas = self._usrp, self._settings, self._model.antennas
        for channel in self._channels:  # Without a channel, these calls reach only the first.
            if self._model.is_usb:
                usrp.set_rx_agc(False, channel)
            self._set_antenna(settings.antenna or antennas[channel % len(antennas)], channel)
            usrp.set_rx_gain(settings.gain_db, channel)
        for port in self._ports:
            usrp.set_tx_antenna(self._model.transmit_antenna, port)

    def _set_antenna(self, name: str, channel: int) -> None:
        try:
            self._usrp.set_rx_antenna(name, channel)
        except RuntimeError as error:
            if not is_refusal(error):
                raise
            raise InputError(
                f"Channel {channel} has no antenna {name!r}. Set radio.antenna to one of "
                f"{', '.join(self._usrp.get_rx_antennas(channel))}."
            ) from error

    def set_time(self) -> None:
        """Zero every motherboard's time at one PPS edge, and check that they agree.

        It comes after the streamers are made, since on a B210 that upsets the time for a second.
        """
        usrp = self._usrp
        try:
            usrp.set_time_unknown_pps(self._uhd.types.TimeSpec(0.0))
        except RuntimeError as error:
            if "PPS" not in str(error):
                raise
            raise RunError(
                "Motherboard 0 sees no PPS. Check that cable, and the clock setting."
            ) from error
        # UHD only logs it if the others disagree.
        for _ in range(EDGE_TRIES):
            edges = [usrp.get_time_last_pps(board).get_real_secs() for board in self._boards]
            apart = [board for board in self._boards if abs(edges[board] - edges[0]) > SAME_EDGE_S]
            if not apart:
                return
            pause(EDGE_PAUSE_S)
        raise RunError(
            f"Motherboard {apart[0]} keeps another time than motherboard 0. Check its PPS cable."
        )
