"""This module reads what Linux already knows of its own USB devices and network ports.

It only reads /sys and /proc, and sends nothing. On other systems it knows nothing.
"""

import contextlib
import os
import socket
import sys
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

ROOT = Path("/")
#: The vendor and product numbers of UHD's udev rules for the B200 series.
B200_IDS = {"2500:0020", "2500:0021", "2500:0022", "2500:0023", "3923:7813", "3923:7814"}


def b200_nodes() -> list[Path] | None:
    """Return the device file of each B200-series radio that is plugged in; None if unknown."""
    devices, nodes = ROOT / "sys/bus/usb/devices", []
    if not devices.is_dir():
        return None
    for device in sorted(devices.iterdir()):
        with contextlib.suppress(OSError, ValueError):
            vendor, product, bus, number = (
                (device / name).read_text().strip()
                for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            if f"{vendor}:{product}" in B200_IDS:
                nodes.append(ROOT / f"dev/bus/usb/{int(bus):03}/{int(number):03}")
    return nodes


def may_open(node: Path) -> bool:
    """Return whether this user may read and write the device file."""
    return os.access(node, os.R_OK | os.W_OK)


def numeric(address: str) -> IPv4Address | None:
    """Return the IPv4 address, in any spelling that a resolver takes; None for a host's name."""
    try:
        return IPv4Address(socket.inet_aton(address))
    except (OSError, ValueError):
        return None


def attachment(address: str) -> tuple[str, IPv4Network] | None:
    """Return our port and its network, if we are directly attached to the address; else None."""
    host, found = numeric(address), []
    with contextlib.suppress(OSError, ValueError, IndexError):
        for line in (ROOT / "proc/net/route").read_text().splitlines()[1:]:
            fields = line.split()
            start, gateway, mask = (
                IPv4Address(int(fields[n], 16).to_bytes(4, sys.byteorder)) for n in (1, 2, 7)
            )
            network = IPv4Network(f"{start}/{mask}")
            if host is not None and host in network and int(mask) and not int(gateway):
                found.append((fields[0], network))
    return max(found, key=lambda one: one[1].prefixlen, default=None)


def port_bits_per_s(port: str) -> float | None:
    """Return the speed of one of our network ports, or None if it is not known."""
    try:
        megabits = int((ROOT / "sys/class/net" / port / "speed").read_text())
    except (OSError, ValueError):
        return None
    return 1e6 * megabits if megabits > 0 else None
