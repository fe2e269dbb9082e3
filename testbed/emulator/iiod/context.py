"""This module models an IIO context's devices, channels and attributes, and writes their XML."""

import errno
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from xml.sax.saxutils import quoteattr

#: The address of a converter core's register of overflow and underflow flags.
STATUS_REGISTER = 0x80000088
# Without a document type, libiio prints a validity error.
_DOCTYPE = "".join(
    f"<!ELEMENT {element} ANY><!ATTLIST {element} "
    + " ".join(f"{name} CDATA #IMPLIED" for name in names.split())
    + ">"
    for element, names in {
        "context": "name description",
        "context-attribute": "name value",
        "device": "id name label",
        "channel": "id name type",
        "scan-element": "index format",
        "attribute": "name",
        "debug-attribute": "name",
    }.items()
)


def _invalid() -> OSError:
    return OSError(errno.EINVAL, "invalid value")


@dataclass
class Attribute:
    """An Attribute is one setting or reading of a device or a channel, held as text.

    accept: turns what is written into what then reads back; raises OSError to refuse it.
    compute: gives the value, if it follows from other attributes.
    busy_s: how long a write can take on the real board.
    """

    value: str
    accept: Callable[[str], str] = str
    compute: Callable[[], object] | None = None
    busy_s: float = 0.0

    def read(self) -> str:
        """Return the text that a client reads."""
        return self.value if self.compute is None else str(self.compute())

    def write(self, text: str) -> None:
        """Take the text that a client writes, or raise OSError to refuse it."""
        self.value = self.accept(text)

    @property
    def number(self) -> float:
        """Return the value as a number, without its unit."""
        return float(self.read().split()[0])


def fixed(value: object) -> Attribute:
    """Return a read-only attribute with that value."""

    def refuse(_: str) -> str:
        raise OSError(errno.EACCES, "read only")

    return Attribute(str(value), refuse)


def computed(compute: Callable[[], object]) -> Attribute:
    """Return a read-only attribute whose value is worked out at each read."""
    return replace(fixed(""), compute=compute)


def choice(value: str, *others: str) -> Attribute:
    """Return an attribute that starts as `value`, and takes only that or one of the others."""

    def accept(text: str) -> str:
        if text not in (value, *others):
            raise _invalid()
        return text

    return Attribute(value, accept)


def ranged(value: float, low: float, high: float, step: float = 1, unit: str = "") -> Attribute:
    """Return a numeric attribute that refuses values out of range, and rounds to its step."""

    def accept(text: str) -> str:
        try:
            number = float(text.removesuffix(unit))
        except ValueError as error:
            raise _invalid() from error
        if not low <= number <= high:
            raise _invalid()
        number = round(number / step) * step
        return f"{number:f}{unit}" if unit or step < 1 else f"{number:.0f}"

    return Attribute(accept(str(min(max(value, low), high))), accept)


def watched(attribute: Attribute, then: Callable[[str], None]) -> Attribute:
    """Have `then` told of each value that the attribute accepts, and return the attribute."""
    accept = attribute.accept

    def accept_and_tell(text: str) -> str:
        value = accept(text)
        then(value)
        return value

    attribute.accept = accept_and_tell
    return attribute


@dataclass
class Channel:
    """A Channel is one input or output of an IIO device.

    scan: the sample format, if it carries data.
    """

    id: str
    output: bool = False
    attributes: dict[str, Attribute] = field(default_factory=dict)
    name: str = ""
    scan: str = ""


@dataclass
class Device:
    """A Device is one IIO device: a chip, or a core in the FPGA."""

    name: str
    channels: list[Channel] = field(default_factory=list)
    attributes: dict[str, Attribute] = field(default_factory=dict)
    debug: dict[str, Attribute] = field(default_factory=dict)
    registers: dict[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.debug["direct_reg_access"] = Attribute("0x0", self._access_register)

    def _access_register(self, text: str) -> str:
        """Write a register if the text has an address and a value, and return what it holds."""
        try:
            address, *value = (int(word, 0) for word in text.split())
        except ValueError as error:
            raise _invalid() from error
        if value:
            sticky = address == STATUS_REGISTER  # Its flags are cleared by writing ones.
            self.registers[address] = (
                self.registers.get(address, 0) & ~value[0] if sticky else value[0]
            )
        return hex(self.registers.get(address, 0))

    def channel(self, name: str, output: bool) -> Channel:
        """Return the input or output channel with that id. Raise OSError if there is none."""
        for channel in self.channels:
            if channel.id == name and channel.output == output:
                return channel
        raise OSError(errno.ENXIO, "no such channel")


def _listed(element: str, names: Iterable[str]) -> str:
    return "".join(f'<{element} name="{name}"/>' for name in names)


def _channel_xml(channel: Channel, index: int) -> str:
    name = f' name="{channel.name}"' if channel.name else ""
    scan = (
        f'<scan-element index="{index}" format={quoteattr(channel.scan)}/>' if channel.scan else ""
    )
    return (
        f'<channel id="{channel.id}"{name} type="{"output" if channel.output else "input"}">'
        f"{scan}{_listed('attribute', channel.attributes)}</channel>"
    )


def to_xml(devices: list[Device], attributes: dict[str, str]) -> str:
    """Return the XML from which a client builds its context.

    Channels that carry data must come first in their device: their place is their index.
    """
    parts = [
        f'<context-attribute name="{key}" value={quoteattr(v)}/>' for key, v in attributes.items()
    ]
    parts += [
        f'<device id="iio:device{number}" name="{device.name}">'
        + "".join(_channel_xml(channel, index) for index, channel in enumerate(device.channels))
        + _listed("attribute", device.attributes)
        + _listed("debug-attribute", device.debug)
        + "</device>"
        for number, device in enumerate(devices)
    ]
    return (
        f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{_DOCTYPE}]>'
        f'<context name="network" description="emulated board">{"".join(parts)}</context>'
    )
