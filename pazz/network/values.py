"""Numbers, addresses and ports in `ovs-ofctl` syntax."""

from __future__ import annotations

import re
import socket
from collections.abc import Mapping

from pazz.errors import InputError
from pazz.network.fields import prefix_mask
from pazz.network.model import MAX_PORT

PortNames = Mapping[str, int]

_NUMBER = re.compile(r"0|[1-9][0-9]{0,19}|0[xX][0-9a-fA-F]{1,16}")
_MAC = re.compile(r"[0-9a-fA-F]{1,2}(:[0-9a-fA-F]{1,2}){5}")
_PORT_NAME_BYTES = 15
_RESERVED_PORTS = ("LOCAL", "NORMAL", "FLOOD", "ALL", "TABLE", "NONE", "ANY", "CONTROLLER")


def parse_number(name: str, text: str, maximum: int) -> int:
    if not _NUMBER.fullmatch(text):
        hint = " (Open vSwitch reads a leading 0 as octal)" if re.fullmatch("0[0-9]+", text) else ""
        raise InputError(f"{name}: {text[:60]!r} is not a decimal or 0x number{hint}")
    if (number := int(text, 0)) > maximum:
        raise InputError(f"{name}: {text} is above the maximum of {maximum}")
    return number


def ports_named(name: str, names: PortNames) -> list[str]:
    """OpenFlow has room for only the start of a long name."""
    if name in names:
        return [name]
    return [whole for whole in names if whole.encode()[:_PORT_NAME_BYTES] == name.encode()]


def parse_port(text: str, names: PortNames) -> int:
    name = text.strip('"')
    if text.isascii() and text.isdigit():
        if len(text) > 5 or not 1 <= int(text) <= MAX_PORT:
            raise InputError(f"port {text[:60]} is outside 1 to {MAX_PORT}")
        return int(text)
    if len(fitting := ports_named(name, names)) == 1:
        return names[fitting[0]]
    if fitting:
        raise InputError(
            f"the port name {name!r} was cut short and fits {' and '.join(fitting[:2])};"
            " dump the flows with --no-names"
        )
    if name.upper() in _RESERVED_PORTS:
        raise InputError(f"the reserved port {name.upper()} is outside the model")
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
