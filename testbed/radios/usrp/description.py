"""This module collects what a USRP says of itself, fit for JSON."""

from collections.abc import Callable
from typing import Any

from testbed.radios.usrp import library

_VERSIONS = ("fpga_version", "fpga_version_hash", "fw_version", "mpm_version")


def _sensors(names: list[str], read: Callable[[str, int], Any], index: int) -> dict[str, str]:
    """Return the readings of one motherboard's or one channel's sensors, as text."""
    values = {}
    for name in names:
        if name.startswith("gps_") and name != "gps_locked":
            continue  # They take seconds to read, and tell where the lab is.
        try:
            sensor = read(name, index)
            is_flag = sensor.value in ("true", "false")
            values[name] = sensor.value if is_flag else f"{sensor.value} {sensor.unit}".strip()
        except (RuntimeError, ValueError):  # A sensor that fails must not cost the capture.
            values[name] = "unreadable"
    return values


def _motherboard(usrp: Any, board: int) -> dict[str, Any]:
    """Return a motherboard's name, versions and sensor readings."""
    tree, place = usrp.get_tree(), f"/mboards/{board}/"
    known = {
        key: tree.access_str(place + key).get() for key in _VERSIONS if tree.exists(place + key)
    }
    if tree.exists(place + "usb_version"):
        known["usb_version"] = tree.access_int(place + "usb_version").get()
    sensors = _sensors(usrp.get_mboard_sensor_names(board), usrp.get_mboard_sensor, board)
    return {"name": usrp.get_mboard_name(board), **known, "sensors": sensors}


def _channel(usrp: Any, channel: int) -> dict[str, Any]:
    """Return a receive channel's identity, ranges and sensor readings."""
    gains, frequencies = usrp.get_rx_gain_range(channel), usrp.get_rx_freq_range(channel)
    return {
        "channel": channel,
        **usrp.get_usrp_rx_info(channel),
        "gain_range_db": [gains.start(), gains.stop()],
        "frequency_range_hz": [frequencies.start(), frequencies.stop()],
        "sensors": _sensors(usrp.get_rx_sensor_names(channel), usrp.get_rx_sensor, channel),
    }


def describe(uhd: Any, usrp: Any, channels: tuple[int, ...]) -> dict[str, Any]:
    """Return the facts that do not change with the tuning, and the sensors as they are now."""
    boards = range(usrp.get_num_mboards())
    return {
        "uhd_version": library.version(uhd),
        "motherboards": [_motherboard(usrp, board) for board in boards],
        "channels": [_channel(usrp, channel) for channel in channels],
        "antennas": [*map(usrp.get_rx_antenna, channels)],
        "clock_sources": [*map(usrp.get_clock_source, boards)],
        "time_sources": [*map(usrp.get_time_source, boards)],
        "master_clock_hz": usrp.get_master_clock_rate(),
    }
