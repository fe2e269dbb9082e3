"""This module tunes every channel to one frequency, and checks that the LOs hold it."""

from functools import partial
from typing import Any

from testbed.errors import InputError, RunError
from testbed.feedback import LOGGER
from testbed.radios.base import RadioRequest
from testbed.radios.read_back import SAME_TUNING
from testbed.radios.usrp.models import model_of, streamed_ports
from testbed.radios.usrp.waiting import locks, pause, wait_until
from testbed.wording import format_hz

#: Timed tuning is set this far ahead, so that every channel's command arrives before it.
COMMAND_LEAD_S = 0.1
#: The synthesizers get this long after tuning, before their locks are read.
SETTLE_S = 0.01


class Tuner:
    """A Tuner sets the frequency of a USRP's requested channels and ports."""

    def __init__(self, uhd: Any, usrp: Any, request: RadioRequest) -> None:
        self._types, self._usrp, self._settings = uhd.types, usrp, request.settings
        self._channels, self._ports = request.channels, streamed_ports(request)

    def tune(self) -> None:
        """Tune the receivers and the transmitters at one instant, which their phases depend on."""
        usrp, settings, tuned_hz = self._usrp, self._settings, self._settings.tuned_hz
        self._check_range(tuned_hz, self._ports)
        self._share_los()
        # A TwinRX works out its IF's sign once for each command time, when its second channel is
        # still at the old frequency. Untimed tuning first keeps that channel from being mirrored.
        prepare = self._channels and (settings.lo_sharing or settings.model == "x310-twinrx")
        request = self._tune_now(tuned_hz) if prepare else self._types.TuneRequest(tuned_hz)
        due = usrp.get_time_now().get_real_secs() + COMMAND_LEAD_S
        usrp.set_command_time(self._types.TimeSpec(due))
        try:
            for channel in self._channels:
                usrp.set_rx_freq(request, channel)
            for port in self._ports:
                usrp.set_tx_freq(self._types.TuneRequest(tuned_hz), port)
        finally:
            usrp.clear_command_time()
        wait_until(usrp, due + SETTLE_S)
        self._check_reached(tuned_hz, self._ports)
        self._check_los()

    def retune(self, tuned_hz: float) -> None:
        """Tune only the receivers, untimed. That is quick, and leaves their phases to chance."""
        if self._settings.lo_sharing and self._settings.model == "n310":
            raise InputError(
                "An N310 with an external LO receives only where that LO puts it. To tune it from "
                "here, set lo_sharing = false."
            )
        self._check_range(tuned_hz, ())
        self._tune_now(tuned_hz)
        pause(SETTLE_S)
        self._check_reached(tuned_hz, ())
        if self._settings.model != "x310-ubx":  # Its sensor could hold up every step.
            self._check_los()

    def _share_los(self) -> None:
        """Have a TwinRX's first channel make the LO, and export it to the other daughterboards."""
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

    def _tune_now(self, tuned_hz: float) -> Any:
        """Tune the receivers untimed, and return the request that those after the first got."""
        request = self._types.TuneRequest(tuned_hz)
        result = self._usrp.set_rx_freq(request, self._channels[0])
        if self._settings.lo_sharing:  # They must copy its split between the LO and the mixer.
            request.rf_freq_policy = request.dsp_freq_policy = self._types.TuneRequestPolicy.manual
            request.rf_freq, request.dsp_freq = result.actual_rf_freq, result.actual_dsp_freq
        for channel in self._channels[1:]:
            self._usrp.set_rx_freq(request, channel)
        return request

    def _check_range(self, tuned_hz: float, ports: tuple[int, ...]) -> None:
        """Refuse a frequency that a channel or one of those ports does not cover."""
        usrp = self._usrp
        spans = [*map(usrp.get_rx_freq_range, self._channels), *map(usrp.get_tx_freq_range, ports)]
        low_hz, high_hz = max(span.start() for span in spans), min(span.stop() for span in spans)
        if not low_hz <= tuned_hz <= high_hz:
            raise InputError(
                f"The radio cannot tune to {format_hz(tuned_hz)}; it covers "
                f"{format_hz(max(low_hz, 0))} to {format_hz(high_hz)}. Behind a frequency "
                "converter, set tuning_hz."
            )

    def _check_reached(self, tuned_hz: float, ports: tuple[int, ...]) -> None:
        """Refuse a tuning that left a channel or one of those ports at another frequency."""
        usrp = self._usrp
        actual = [*map(usrp.get_rx_freq, self._channels), *map(usrp.get_tx_freq, ports)]
        worst = max(actual, key=lambda frequency: abs(frequency - tuned_hz))
        if abs(worst - tuned_hz) > SAME_TUNING * self._settings.sample_rate_hz:
            raise InputError(
                f"The radio cannot tune to {format_hz(tuned_hz)}; it went to {format_hz(worst)}. "
                "Choose another frequency, or try another release of UHD."
            )

    def _check_los(self) -> None:
        """Wait for each receive LO to lock. Raise RunError if one does not; on a UBX, warn."""
        usrp, settings = self._usrp, self._settings
        # With an LO from elsewhere, a channel's own synthesizer is off.
        channels = self._channels
        if settings.lo_sharing and model_of(settings).shares_lo:
            channels = () if settings.model == "n310" else channels[:1]
        for channel in channels:
            if "lo_locked" not in usrp.get_rx_sensor_names(channel):
                continue
            if locks(partial(usrp.get_rx_sensor, "lo_locked", channel), settings.timeout_s):
                continue
            if settings.model != "x310-ubx":
                raise RunError(
                    f"The LO of channel {channel} does not lock. Check the reference clock."
                )
            LOGGER.warning(
                f"Channel {channel} reports its LO unlocked. A UBX can misreport that; "
                "`testbed calibrate` will show it as unstable if it is true."
            )
