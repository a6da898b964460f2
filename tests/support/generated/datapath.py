"""What the datapath actions of an `ofproto/trace` do to a frame. Checksums are left stale."""

import ipaddress
import re
import struct

# For each `set`: where its layer starts, and each field's offset, size and shift.
_PORTS = {"src": (0, 2, 0), "dst": (2, 2, 0)}
_LAYOUTS = {
    "eth": (0, {"dst": (0, 6, 0), "src": (6, 6, 0)}),
    "ipv4": (1, {"tos": (1, 1, 0), "ttl": (8, 1, 0), "src": (12, 4, 0), "dst": (16, 4, 0)}),
    "ipv6": (1, {
        "tclass": (0, 2, 4), "label": (1, 3, 0), "hlimit": (7, 1, 0),
        "src": (8, 16, 0), "dst": (24, 16, 0),
    }),
    "arp": (1, {
        "op": (6, 2, 0), "sha": (8, 6, 0), "sip": (14, 4, 0), "tha": (18, 6, 0), "tip": (24, 4, 0),
    }),
    "tcp": (2, _PORTS), "udp": (2, _PORTS), "sctp": (2, _PORTS),
    "icmp": (2, {"type": (0, 1, 0), "code": (1, 1, 0)}),
    "nd": (2, {"target": (8, 16, 0)}),
}  # fmt: skip
_NARROW_MASKS = {"tclass": 0xFF, "label": 0xFFFFF}


def outputs(trace, frame):
    """Each datapath port's number, with the frame as it leaves there."""
    lists = re.findall("^Datapath actions: (.*)", trace, re.MULTILINE)
    resumed = re.findall(r"^recirc\((\w+)\) - resume", trace, re.MULTILINE)
    return list(_run(lists[0], bytearray(frame), dict(zip(resumed, lists[1:], strict=True))))


def _run(actions, frame, resumed):
    for name, argument in _split(actions):
        if name.isdigit():
            yield name, bytes(frame)
        elif name in ("clone", "recirc"):
            yield from _run(resumed.get(argument, argument), frame.copy(), resumed)
        elif name == "pop_vlan":
            del frame[12:16]
        elif name == "push_vlan":
            tag = {key: int(text, 0) for key, text in re.findall(r"(\w+)=(\w+)", argument)}
            frame[12:12] = struct.pack(
                ">HH", tag.get("tpid", 0x8100), tag["pcp"] << 13 | tag["vid"]
            )
        elif name == "set" and (layer := next(_split(argument)))[0] in _LAYOUTS:
            _set(frame, *layer)


def _split(actions):
    depth, start = 0, 0
    for at, character in enumerate(f"{actions},"):
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            name, _, argument = actions[start:at].partition("(")
            yield name, argument[:-1]
            start = at + 1


def _set(frame, layer, settings):
    depth, fields = _LAYOUTS[layer]
    start = _layers(frame)[depth]
    for name, text in re.findall(r"(\w+)=([^,]+)", settings):
        if name in fields:
            (offset, size, shift), (value, _, mask) = fields[name], text.partition("/")
            bits = (_number(mask) if mask else _NARROW_MASKS.get(name, 256**size - 1)) << shift
            place = slice(start + offset, start + offset + size)
            if len(frame[place]) == size:
                new = int.from_bytes(frame[place]) & ~bits | _number(value) << shift & bits
                frame[place] = new.to_bytes(size)


def _number(text):
    if re.fullmatch(r"(\w\w:){5}\w\w", text):
        return int(text.replace(":", ""), 16)
    return int(ipaddress.ip_address(text)) if re.search("[.:]", text) else int(text, 0)


def _layers(frame):
    network = 14
    while frame[network - 2 : network] in (b"\x81\x00", b"\x88\xa8"):
        network += 4
    network += 8 * (frame[network : network + 3] == b"\xaa\xaa\x03")
    if frame[network - 2 : network] != b"\x86\xdd":
        return 0, network, network + 4 * (frame[network] & 15)
    protocol, at = frame[network + 6], network + 40
    while protocol in (0, 43, 44, 51, 60) and at + 2 <= len(frame):
        size = {44: 8, 51: 4 * frame[at + 1] + 8}.get(protocol, 8 * frame[at + 1] + 8)
        protocol, at = frame[at], at + size
    return 0, network, at
