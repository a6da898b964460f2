"""Numbers, addresses and ports in `ovs-ofctl` syntax."""

from __future__ import annotations

import re
import socket
from collections.abc import Callable, Mapping
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network.fields import prefix_mask
from pazz.network.model import LOCAL, MAX_PORT

PortNames = Mapping[str, int]

_NUMBER = re.compile(r"0|[1-9][0-9]{0,39}|0[xX][0-9a-fA-F]{1,64}")
_MAC = re.compile(r"[0-9a-fA-F]{1,2}(:[0-9a-fA-F]{1,2}){5}")
_PORT_NAME_BYTES = 15
RESERVED_PORTS = {
    "IN_PORT": 0xFFF8, "TABLE": 0xFFF9, "NORMAL": 0xFFFA, "FLOOD": 0xFFFB, "ALL": 0xFFFC,
    "CONTROLLER": 0xFFFD, "LOCAL": LOCAL, "NONE": 0xFFFF, "ANY": 0xFFFF,
}  # fmt: skip
_FRAGMENT_STATES = {
    "no": (0, 3), "yes": (1, 1), "first": (1, 3), "later": (3, 3), "not_later": (0, 2),
}  # fmt: skip


class Octal(InputError):
    """A number with a leading 0, which a person seldom means as Open vSwitch reads it."""

    def __init__(self, name: str, text: str) -> None:
        super().__init__(f"{name}: Open vSwitch reads {text} as octal, which is {int(text, 8)}")
        self.text = text


class Codec(NamedTuple):
    parse: Callable[[str, str, int], tuple[int, int]]  # From name, text and width.
    format: Callable[[int, int, int], str]  # From value, mask and width.


def parse_number(name: str, text: str, maximum: int) -> int:
    if not _NUMBER.fullmatch(text):
        if re.fullmatch("0[0-7]{1,40}", text):
            raise Octal(name, text)
        raise InputError(f"{name}: {text[:60]!r} is not a decimal or 0x number")
    if (number := int(text, 0)) > maximum:
        raise InputError(f"{name}: {text} is above the maximum of {maximum}")
    return number


def ports_named(name: str, names: PortNames) -> list[str]:
    """The ports that a name may stand for.

    OpenFlow has room for only the start of a long name.
    """
    if name in names:
        return [name]
    return [whole for whole in names if whole.encode()[:_PORT_NAME_BYTES] == name.encode()]


def parse_port(text: str, names: PortNames) -> int:
    """A port that a topology can have."""
    if not 1 <= (number := parse_any_port(text, names)) <= MAX_PORT and number != LOCAL:
        raise InputError(f"port {text[:60]} is outside 1 to {MAX_PORT}, and is not LOCAL")
    return number


def parse_any_port(text: str, names: PortNames) -> int:
    name = text.strip('"')
    if text.isascii() and text.isdigit():
        if len(text) > 10 or 0xFFFF < int(text) < 0xFFFFFF00 or int(text) >> 32:
            raise InputError(f"port {text[:60]} is outside 1 to {MAX_PORT}")
        return int(text) & 0xFFFF
    if len(fitting := ports_named(name, names)) == 1:
        return names[fitting[0]]
    if fitting:
        raise InputError(
            f"the port name {name!r} was cut short and fits {' and '.join(fitting[:2])};"
            " dump the flows with --no-names"
        )
    if name.upper() in RESERVED_PORTS:
        return RESERVED_PORTS[name.upper()]
    raise InputError(
        f"the port name {name[:60]!r} is not known; give the switch"
        f" `ports: {{{name[:60]}: NUMBER}}` in topology.yaml, or dump the flows with --no-names"
    )


def parse_masked_number(name: str, text: str, width: int) -> tuple[int, int]:
    value, slash, mask = text.partition("/")
    ones = (1 << width) - 1
    return parse_number(name, value, ones), parse_number(name, mask, ones) if slash else ones


def parse_masked_mac(name: str, text: str, width: int) -> tuple[int, int]:
    value, slash, mask = text.partition("/")
    return _parse_mac(name, value), _parse_mac(name, mask) if slash else (1 << width) - 1


def parse_masked_address(name: str, text: str, width: int) -> tuple[int, int]:
    value, slash, mask = text.partition("/")
    address = _parse_address(name, value, width)
    if not slash:
        return address, (1 << width) - 1
    if not (mask.isascii() and mask.isdigit()):
        return address, _parse_address(name, mask, width)
    if len(mask) > 3 or int(mask) > width:
        raise InputError(f"{name}: the prefix length {mask[:60]} is above {width}")
    return address, prefix_mask(int(mask), width)


def _parse_mac(name: str, text: str) -> int:
    if not _MAC.fullmatch(text):
        raise InputError(f"{name}: {text[:60]!r} is not a MAC address")
    return int.from_bytes(bytes(int(part, 16) for part in text.split(":")))


def _parse_address(name: str, text: str, width: int) -> int:
    try:
        return int.from_bytes(socket.inet_pton(_family(width), text))
    except (OSError, ValueError):
        version = 4 if width == 32 else 6
        raise InputError(f"{name}: {text[:60]!r} is not an IPv{version} address") from None


def format_number(value: int, mask: int, width: int) -> str:
    return str(value) if mask == (1 << width) - 1 else f"{value:#x}/{mask:#x}"


def format_mac(value: int, mask: int, width: int) -> str:
    text = value.to_bytes(6).hex(":")
    return text if mask == (1 << width) - 1 else f"{text}/{mask.to_bytes(6).hex(':')}"


def format_address(value: int, mask: int, width: int) -> str:
    text = socket.inet_ntop(_family(width), value.to_bytes(width // 8))
    length = mask.bit_count()
    if length == width:
        return text
    if mask == prefix_mask(length, width):
        return f"{text}/{length}"
    return f"{text}/{socket.inet_ntop(_family(width), mask.to_bytes(width // 8))}"


def _family(width: int) -> int:
    return socket.AF_INET if width == 32 else socket.AF_INET6


def format_port(number: int, mask: int = 0, width: int = 0) -> str:
    return next(
        (name for name, reserved in RESERVED_PORTS.items() if reserved == number), str(number)
    )


def _format_hex(value: int, mask: int, width: int) -> str:
    return f"{value:#x}" if mask == (1 << width) - 1 else f"{value:#x}/{mask:#x}"


def _parse_tos(name: str, text: str, width: int) -> tuple[int, int]:
    """The DSCP, written as a whole byte."""
    return parse_number(name, text, 255) >> 2, 63


def _parse_fragment(name: str, text: str, width: int) -> tuple[int, int]:
    if text.lower() not in _FRAGMENT_STATES:
        raise InputError(f"{name} is one of {', '.join(_FRAGMENT_STATES)}")
    return _FRAGMENT_STATES[text.lower()]


def _format_fragment(value: int, mask: int, width: int) -> str:
    """One bit alone has no name of its own, where it implies the other."""
    names = {state: name for name, state in _FRAGMENT_STATES.items()}
    return names.get((value, mask), "later" if value else "no")


def _flags(*names: str) -> Codec:
    """The codec for a set of flags.

    `+one-other` for some flags, `one|other` for all, or a number. The first name is bit 0.
    """

    def parse(name: str, text: str, width: int) -> tuple[int, int]:
        if text[:1].isdigit() or not text:
            return parse_masked_number(name, text, width)
        value, mask = 0, 0 if text[0] in "+-" else (1 << width) - 1
        for sign, flag in re.findall(r"([+|-]?)([^+|-]*)", text)[:-1]:
            if flag not in names:
                raise InputError(f"{name}: {flag[:60]!r} is not one of {', '.join(names)}")
            value |= (sign != "-") << names.index(flag)
            mask |= 1 << names.index(flag)
        return value, mask

    def format_flags(value: int, mask: int, width: int) -> str:
        if mask >> len(names):
            return _format_hex(value, mask, width)
        shown = (bit for bit in range(len(names)) if mask >> bit & 1)
        return "".join("-+"[value >> bit & 1] + names[bit] for bit in shown)

    return Codec(parse, format_flags)


NUMBER = Codec(parse_masked_number, format_number)
HEX = Codec(parse_masked_number, _format_hex)
MAC = Codec(parse_masked_mac, format_mac)
ADDRESS = Codec(parse_masked_address, format_address)
PORT = Codec(lambda _, text, __: (parse_any_port(text, {}), 0xFFFF), format_port)
TOS = Codec(_parse_tos, lambda value, *_: str(value << 2))
FRAGMENT = Codec(
    _parse_fragment,
    _format_fragment,
)
TCP_FLAGS = _flags("fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr", "ns")
CT_STATE = _flags("new", "est", "rel", "rpl", "inv", "trk", "snat", "dnat")
