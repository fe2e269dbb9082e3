"""Bringing a MultiUSRP into a coherent state, in the order that UHD needs."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from testbed.config.units import format_hz
from testbed.errors import InputError, RunError
from testbed.feedback import LOGGER
from testbed.radios.base import RadioRequest
from testbed.radios.usrp.models import model_of

COMMAND_LEAD_S = 0.1
POLL_S = 0.02


def wait_until(usrp: Any, device_time_s: float) -> None:
    time.sleep(max(device_time_s - usrp.get_time_now().get_real_secs(), 0.0))


class Setup:
    """ports: those that the one transmit streamer will have."""

    def __init__(self, uhd: Any, usrp: Any, request: RadioRequest) -> None:
        self._uhd, self._usrp, self._settings = uhd, usrp, request.settings
        self._model, self._channels = model_of(request.settings), request.channels
        self._boards = range(usrp.get_num_mboards())
        # A B210 cannot receive on two channels and send on one.
        both = request.ports and self._settings.model == "b210" and len(request.channels) == 2
        self.ports = tuple(sorted({0, 1, *request.ports})) if both else request.ports

    def run(self) -> None:
        self._select_channels()
        self._lock_clocks()
        self._set_rates_and_gains()
        self._set_time()
        self._share_los()
        self._tune()
        self._check_los()

    def _locks(self, sensor: Callable[[], Any]) -> bool:
        for _ in range(int(self._settings.timeout_s / POLL_S) + 1):
            if sensor().to_bool():  # The sensor object itself is always true.
                return True
            time.sleep(POLL_S)
        return False

    def _select_channels(self) -> None:
        usrp, model, name = self._usrp, self._model, self._settings.model
        for board in self._boards:
            found = usrp.get_mboard_name(board)
            if model.board not in found.upper():
                raise InputError(
                    f"The radio is a {found}, not the configured {name}. Check its address."
                )
        try:
            for board in self._boards:
                spec = self._uhd.usrp.SubdevSpec(self._settings.subdev or model.subdev)
                usrp.set_rx_subdev_spec(spec, board)
        except (RuntimeError, LookupError, ValueError) as error:
            raise InputError(
                f"The radio lacks the front ends of a {name}: {error}. Check its daughterboards, "
                "and model and subdev."
            ) from error
        for wanted, count, kind in (
            (self._channels, usrp.get_rx_num_channels(), "receive channel"),
            (
                self.ports,
                usrp.get_tx_num_channels() if model.transmit_antenna else 0,
                "transmit port",
            ),
        ):
            if wanted and max(wanted) >= count:
                raise InputError(
                    f"The configuration uses {kind} {max(wanted)}, but the radio has only {count}, "
                    "counted from 0."
                )
        for channel in self._channels:
            found = usrp.get_rx_subdev_name(channel)
            if model.daughterboard.upper() not in found.upper() and not self._settings.subdev:
                raise InputError(
                    f"Channel {channel} is a {found}, not a {model.daughterboard}. Check model."
                )

    def _lock_clocks(self) -> None:
        usrp, source = self._usrp, self._settings.clock
        usrp.set_clock_source(source)
        usrp.set_time_source(source)
        for board in self._boards if source != "internal" else ():
            if not self._locks(partial(usrp.get_mboard_sensor, "ref_locked", board)):
                raise RunError(
                    f"Motherboard {board} does not lock to the {source} 10 MHz reference. "
                    "Check its cable and its level."
                )

    def _set_rates_and_gains(self) -> None:
        usrp, settings, antennas = self._usrp, self._settings, self._model.antennas
        if self._channels:
            usrp.set_rx_rate(settings.sample_rate_hz)
        for channel in self._channels:  # Without a channel, these calls reach only the first.
            if settings.model == "b210":
                usrp.set_rx_agc(False, channel)
            usrp.set_rx_antenna(settings.antenna or antennas[channel % len(antennas)], channel)
            usrp.set_rx_gain(settings.gain_db, channel)
        if self.ports:
            usrp.set_tx_rate(
                usrp.get_rx_rate(self._channels[0]) if self._channels else settings.sample_rate_hz
            )
        for port in self.ports:
            usrp.set_tx_antenna(self._model.transmit_antenna, port)
            usrp.set_tx_gain(0.0, port)

    def _set_time(self) -> None:
        usrp = self._usrp
        try:
            usrp.set_time_unknown_pps(self._uhd.types.TimeSpec(0.0))
        except RuntimeError as error:
            raise RunError(
                "Motherboard 0 sees no PPS. Check that cable, and the clock setting."
            ) from error
        # UHD only logs it if the others disagree. An edge may fall between two readings.
        for _ in range(3):
            edges = [usrp.get_time_last_pps(board).to_ticks(1e7) for board in self._boards]
            apart = [board for board in self._boards if edges[board] != edges[0]]
            if not apart:
                return
            time.sleep(0.2)
        raise RunError(f"Motherboard {apart[0]} keeps another time than 0. Check its PPS cable.")

    def _share_los(self) -> None:
        """TwinRX: the first channel makes the LO and exports it to the other daughterboards."""
        if not (self._settings.lo_sharing and self._settings.model == "x310-twinrx"):
            return
        for channel in self._channels:
            first = self._channels[0]
            beside = "internal" if channel == first else "companion"
            self._usrp.set_rx_lo_source(
                beside if channel // 2 == first // 2 else "external", "all", channel
            )
        if self._channels:
            self._usrp.set_rx_lo_export_enabled(True, "all", self._channels[0])

    def _tune(self) -> None:
        usrp, types, tuned = self._usrp, self._uhd.types, self._settings.tuned_hz
        request = types.TuneRequest(tuned)
        if self._channels and self._settings.lo_sharing:
            # The source goes first. The rest must copy its split between the LO and the mixer.
            result = usrp.set_rx_freq(request, self._channels[0])
            request.rf_freq_policy = request.dsp_freq_policy = types.TuneRequestPolicy.manual
            request.rf_freq, request.dsp_freq = result.actual_rf_freq, result.actual_dsp_freq
        due = usrp.get_time_now().get_real_secs() + COMMAND_LEAD_S
        usrp.set_command_time(types.TimeSpec(due))
        try:
            for channel in self._channels:
                usrp.set_rx_freq(request, channel)
            for port in self.ports:
                usrp.set_tx_freq(types.TuneRequest(tuned), port)
        finally:
            usrp.clear_command_time()
        wait_until(usrp, due + 0.01)
        actual = [*map(usrp.get_rx_freq, self._channels), *map(usrp.get_tx_freq, self.ports)]
        worst = max(actual, key=lambda frequency: abs(frequency - tuned))
        if abs(worst - tuned) > 0.01 * self._settings.sample_rate_hz:
            raise InputError(
                f"The radio cannot tune to {format_hz(tuned)}; the nearest is {format_hz(worst)}. "
                "Behind a frequency converter, set tuning_hz."
            )

    def _check_los(self) -> None:
        usrp, settings = self._usrp, self._settings
        # With an LO from elsewhere, a channel's own synthesizer is off.
        shared = settings.lo_sharing and settings.model != "b210"
        for channel in self._channels[: settings.model != "n310"] if shared else self._channels:
            if "lo_locked" not in usrp.get_rx_sensor_names(channel):
                continue
            if self._locks(partial(usrp.get_rx_sensor, "lo_locked", channel)):
                continue
            if settings.model != "x310-ubx":
                raise RunError(
                    f"The LO of channel {channel} does not lock. Check the reference clock."
                )
            LOGGER.warning(
                f"Channel {channel} reports its LO unlocked. A UBX can misreport that; "
                "`testbed calibrate` will show it as unstable if it is true."
            )
