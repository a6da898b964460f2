"""The table of actions: from `ovs-ofctl` syntax to what each does, and back."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pazz.errors import InputError
from pazz.network import fields as f
from pazz.network.conntrack import MARK_BITS, Conntrack, Nat, parse_nat
from pazz.network.field_names import BY_NAME, NamedField, field_named
from pazz.network.match_syntax import parse_match, parse_subfield, split_setting
from pazz.network.model import DEFAULT_PRIORITY, MAX_TABLE, Action, Actions, Goto, Rule, Verb
from pazz.network.rewrite import UNCHANGED, Rewrite
from pazz.network.values import (
    RESERVED_PORTS,
    PortNames,
    format_port,
    parse_any_port,
    parse_number,
    ports_named,
)

VERIFY_ACTIONS = ("push_verify", "set_verify_port", "set_verify_rule", "pop_verify")
MAX_GROUP = 0xFFFFFF00
UNTAGGED = -1  # The cookie of a learned rule, which has no verify actions.

_TOKEN = re.compile(r'"[^"]*"|[(),\s]|[^"(),\s]+|"')
_MAX_NESTING = 50
_ABOVE_LINK_LAYER = f.FRAME_BITS & ~f.LINK_LAYER_BITS
_PORT_VERBS = {
    RESERVED_PORTS[name]: action
    for name, action in {
        "IN_PORT": Action(Verb.IN_PORT),
        "CONTROLLER": Action(Verb.CONTROLLER),
        "TABLE": Action(Verb.UNMODELLED, 0, (0,), "TABLE"),
        "NORMAL": Action(Verb.NORMAL, text="NORMAL"),
        "FLOOD": Action(Verb.FLOOD, text="FLOOD"),
        "ALL": Action(Verb.FLOOD, text="ALL"),
        "NONE": Action(Verb.NOTHING, text="output:NONE"),
    }.items()
}
_PLAIN_FORMS = {
    Verb.IN_PORT: "in_port",
    Verb.CONTROLLER: "controller",
    Verb.GROUP: "group:{}",
    Verb.TABLE: "resubmit(,{})",
}


class Scope(NamedTuple):
    port_names: PortNames
    table: int | None  # None in a group's bucket.
    is_in_ct: bool = False

    def target(self, field: NamedField) -> NamedField:
        """The field as an action here can write it. Only `ct` writes a mark or a label."""
        is_marking = self.is_in_ct and field.bits.mask & MARK_BITS
        return field._replace(is_writable=True) if is_marking else field


def split_terms(text: str) -> list[str]:
    """Splits a list at the commas and spaces outside brackets."""
    found, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token == "(") - (token == ")")
        if not 0 <= depth <= _MAX_NESTING:
            break
        if depth or not (token == "," or token.isspace()):
            found[-1] += token
        elif found[-1]:
            found.append("")
    if depth:
        raise InputError("the brackets do not match, or are nested too deep")
    return list(filter(None, found))


def parse_actions(action_terms: Iterable[str], scope: Scope) -> Actions:
    texts = [term for term in action_terms if term not in VERIFY_ACTIONS]
    if [term.lower() for term in texts] == ["drop"]:
        return ()
    actions = [_action(term, scope) for term in texts]
    for index, term in enumerate(texts):
        if term.lower().startswith("goto_table"):
            if scope.table is None or index < len(texts) - 1:
                raise InputError("goto_table can only be the last action of a rule")
            if actions[index].target <= scope.table:
                raise InputError(f"goto_table must go to a table after {scope.table}")
            actions[index] = Goto(*actions[index])
            # It is installed as a resubmit, except where none may stand.
            if any(action.text.startswith(("write_", "clear_")) for action in actions):
                actions[index] = actions[index]._replace(text=f"goto_table:{actions[index].target}")
    return tuple(actions)


def format_actions(actions: Actions) -> str:
    return (
        ",".join(_format(action) for action in actions if action.verb is not Verb.OPAQUE_MATCH)
        or "drop"
    )


def format_as_written(actions: Actions) -> str:
    """The actions of a rule, with a last `goto_table` not turned into a resubmit."""
    if actions and isinstance(last := actions[-1], Goto):
        actions = (*actions[:-1], last._replace(text=f"goto_table:{last.target}"))
    return format_actions(actions)


def to_port(number: int) -> Action:
    return _PORT_VERBS.get(number) or Action(Verb.OUTPUT, number)


def _format(action: Action) -> str:
    if action.text or action.verb is not Verb.OUTPUT:
        return action.text or _PLAIN_FORMS[action.verb].format(action.target)
    return f"output:{format_port(action.target)}"


def _action(term: str, scope: Scope) -> Action:
    name, argument = split_setting(term)
    if parse := ACTIONS.get(name.lower()):
        action = parse(argument, scope)
        is_plain = action.verb <= Verb.TABLE and not action.operand
        # Open vSwitch reads a name in any case. What reads this text knows it in small letters.
        text = name.lower() + term.removeprefix(name)
        return action if action.text or is_plain else action._replace(text=text)
    if name.lower() == "drop":
        raise InputError("drop cannot stand beside other actions")
    is_port = term.upper() in RESERVED_PORTS or ports_named(term, scope.port_names)
    if is_port or term.isdigit() or term.startswith('"'):
        return to_port(parse_any_port(term, scope.port_names))
    raise InputError(f"the action {term[:60]!r} is unknown, and is no port in topology.yaml")


def _output(argument: str, scope: Scope) -> Action:
    if "=" in argument:
        return Action(Verb.UNMODELLED, 0, (0,))  # It cuts the frame short.
    if "[" not in argument and (argument not in BY_NAME or argument.upper() in RESERVED_PORTS):
        return to_port(parse_any_port(argument, scope.port_names))
    field, bits = parse_subfield(argument)
    return Action(Verb.OUTPUT_FIELD, 0, (bits,)) if field else Action(Verb.UNMODELLED, 0, (0,))


def _enqueue(argument: str, scope: Scope) -> Action:
    port, _, queue = argument.replace(",", ":").partition(":")
    number = parse_any_port(port, scope.port_names)
    queue_id = parse_number("queue", queue, 0xFFFFFFFF)
    return to_port(number)._replace(text=f"enqueue:{format_port(number)}:{queue_id}")


def _controller(argument: str, _: Scope) -> Action:
    """Reads an action that sends a packet-in.

    It keeps its text if the packet-in may go elsewhere, or be withheld.
    """
    if "pause" in argument:
        return Action(Verb.UNMODELLED, 0, (0,))
    is_special = re.search(r"id=|reason=(?!action\b|no_match)", argument)
    return Action(Verb.CONTROLLER, text=f"controller({argument})" if is_special else "")


def _resubmit(argument: str, scope: Scope) -> Action:
    port, table, *flags = (part.strip() for part in f"{argument},".split(","))
    if "ct" in flags or (not table and scope.table is None):
        return Action(Verb.UNMODELLED, 0, (0,))
    if not (port or table):
        raise InputError("resubmit needs a port or a table")
    target = parse_number("resubmit", table, MAX_TABLE) if table else scope.table or 0
    if port.lower() in ("", "in_port"):
        return Action(Verb.TABLE, target)
    number = parse_any_port(port, scope.port_names)
    return Action(Verb.TABLE, target, (number,), f"resubmit({format_port(number)},{target})")


def _writing(field: NamedField | None, bits: f.Field, value: int, mask: int) -> Action:
    if field and bits.mask & f.IN_PORT.mask and mask & 0xFFFF == 0xFFFF:
        return Action(Verb.SET_IN_PORT, port := value & 0xFFFF, (), f"load:{port}->in_port")
    is_whole = bits.at(mask) & (f.NW_TTL.mask | f.IN_PORT.mask) in (0, f.NW_TTL.mask)
    if not (field and field.is_writable and is_whole):
        return _unmodelled(bits.mask)
    written = bits.at(mask) & field.bits.mask
    return Action(Verb.EDIT, 0, (Rewrite.setting(bits.at(value), written), field.needs))


def _unmodelled(bits: int) -> Action:
    return Action(Verb.UNMODELLED, 0, (bits & f.FRAME_BITS,))


def _opening(target: str) -> Action:
    """Reads an action whose target gets a value that the model cannot know."""
    field, bits = parse_subfield(target)
    if not field:
        return _on_other_field(target)
    is_hidden = not bits.mask & (f.FRAME_BITS | f.IN_PORT.mask)
    return Action(Verb.OPEN, 0, (bits.mask,)) if is_hidden else _unmodelled(bits.mask)


def _on_other_field(name: str) -> Action:
    return Action(Verb.NOTHING) if "tun_" in name.lower() else _unmodelled(0)


def _ends(argument: str) -> tuple[str, str]:
    source, arrow, target = argument.partition("->")
    if not (source and arrow and target):
        raise InputError(f"expected SOURCE->FIELD, not {argument[:60]!r}")
    return source, target


def _set_field(argument: str, scope: Scope) -> Action:
    text, name = _ends(argument)
    if not (field := field_named(name)):
        return _on_other_field(name)
    if field.name == "vlan_vid":  # Old dumps leave the 0x1000 out.
        value = parse_number(name, text.partition("/")[0], 0x1FFF) | f.VLAN_PRESENT
        action = _writing(BY_NAME["vlan_tci"], f.VLAN_TCI, value, 0x1FFF)
        return action._replace(text=f"set_field:{value}->vlan_vid")
    if field.bits is f.IN_PORT:
        return _writing(field, field.bits, parse_any_port(text, scope.port_names), 0xFFFF)
    value, mask = field.codec.parse(name, text, field.bits.width)
    return _writing(scope.target(field), field.bits, value, mask)


def _load(argument: str, scope: Scope) -> Action:
    text, target = _ends(argument)
    field, bits = parse_subfield(target)
    if not field:
        return _on_other_field(target)
    ones = (1 << bits.width) - 1
    value = parse_number(target, text, 0xFFFFFFFF if field.bits is f.IN_PORT else ones)
    return _writing(scope.target(field), bits, value, ones)


def _move(argument: str, scope: Scope) -> Action:
    source_name, target_name = _ends(argument)
    (source, from_bits), (target, to_bits) = map(parse_subfield, (source_name, target_name))
    if not (source and target) or from_bits.mask & f.NW_TTL.mask:
        return _opening(target_name)
    target = scope.target(target)
    is_clipped = {source.bits, target.bits} & {f.IN_PORT, f.NW_PROTO, f.TP_SRC, f.TP_DST}
    if from_bits.width != to_bits.width and not is_clipped:
        raise InputError(f"{source_name[:60]} and {target_name[:60]} differ in width")
    is_special = to_bits.mask & (f.IN_PORT.mask | f.NW_TTL.mask | f.NW_PROTO.mask | f.NW_TOS.mask)
    if not target.is_writable or (is_special and target.name not in ("ip_dscp", "nw_ecn")):
        return _unmodelled(to_bits.mask)
    needs = source.needs or target.needs
    if source.needs and target.needs:
        needs = tuple(a.both(b) for a in source.needs for b in target.needs if a.overlaps(b))
        if not needs:
            return Action(Verb.NOTHING)
    return Action(Verb.EDIT, 0, (Rewrite.moving(from_bits, to_bits), needs))


Parse = Callable[[str, Scope], Action]


def _setting(name: str) -> Parse:
    return lambda argument, scope: _set_field(f"{argument}->{name}", scope)


def _tagging(first: int, width: int) -> Parse:
    """A reader for an action that sets a part of the VLAN tag.

    OpenFlow 1.0's actions add a tag where there is none.
    """

    def parse(argument: str, _: Scope) -> Action:
        ones = (1 << width) - 1
        value, mask = (
            n << first | f.VLAN_PRESENT for n in (parse_number("VLAN", argument, ones), ones)
        )
        return _writing(BY_NAME["vlan_tci"], f.VLAN_TCI, value, mask)

    return parse


def _nested(verb: Verb, name: str) -> Parse:
    def parse(argument: str, scope: Scope) -> Action:
        actions = parse_actions(split_terms(argument), scope)
        return Action(verb, 0, actions, f"{name}({format_actions(actions)})")

    return parse


def _conjunction(argument: str, _: Scope) -> Action:
    found = re.fullmatch(r"\s*(\w+)\s*,\s*(\d\d?)\s*/\s*(\d\d?)\s*", argument)
    if not found or not 1 <= int(found[2]) <= int(found[3]) or not 2 <= int(found[3]) <= 64:
        raise InputError("expected conjunction(ID, CLAUSE/CLAUSES), with 2 to 64 clauses")
    conj_id = parse_number("conjunction", found[1], 0xFFFFFFFF)
    return Action(Verb.CONJUNCTION, conj_id, (int(found[2]), int(found[3])))


def _conntrack(argument: str, scope: Scope) -> Action:
    settings = _settings(argument)
    if (zone := settings.get("zone", "0"))[:1].isdigit():
        to_zone = Rewrite.setting(*f.CT_ZONE.equal(parse_number("zone", zone, 0xFFFF)))
    else:
        to_zone = Rewrite.moving(parse_subfield(zone)[1], f.CT_ZONE)
    table = parse_number("table", settings["table"], MAX_TABLE) if "table" in settings else -1
    executed = [
        term for name, text in _pairs(argument) if name == "exec" for term in split_terms(text)
    ]
    settings |= _settings(",".join(term for term in executed if term.startswith("nat")))
    marking = _marking((term for term in executed if not term.startswith("nat")), scope)
    nat = parse_nat(_settings(settings["nat"])) if "nat" in settings else None
    is_understood = marking is not None and (nat is not None or "nat" not in settings)
    if "nat" in settings:
        nat = nat or Nat()
    flags = "commit" in settings, "force" in settings
    operand = Conntrack(to_zone, *flags, nat, marking or UNCHANGED, is_understood)
    return Action(Verb.CONNTRACK, table, (operand,))


def _pairs(text: str) -> list[tuple[str, str]]:
    return list(map(split_setting, split_terms(text)))


def _settings(text: str) -> dict[str, str]:
    return dict(_pairs(text))


def _marking(terms: Iterable[str], scope: Scope) -> Rewrite | None:
    """What the actions in `exec(...)` make of the mark and label. None if that is unknown."""
    marking = UNCHANGED
    for term in terms:
        try:
            action = _action(term, scope._replace(is_in_ct=True))
        except InputError:
            return None
        if action.verb is not Verb.EDIT or action.operand[0].written & ~MARK_BITS:
            return None
        marking = marking.then(action.operand[0])
    return marking


def learnt_place(argument: str) -> tuple[int, int]:
    """The table and the priority of the rules that a `learn` with this argument adds."""
    settings = _settings(argument)
    return (
        parse_number("table", settings.get("table", "1"), MAX_TABLE),
        parse_number("priority", settings.get("priority", str(DEFAULT_PRIORITY)), 0xFFFF),
    )


def _learn(argument: str, scope: Scope) -> Action:
    """The rule that it adds has the constants given here; the rest comes from a packet."""
    (table, priority), actions, constants = learnt_place(argument), [], []
    for name, text in map(split_setting, split_terms(argument)):
        if name == "load":
            is_constant = text[:1].isdigit()
            action = _load(text, scope) if is_constant else _opening(_ends(text)[1])
            actions.append(action._replace(text=f"load:{text}"))
        elif name == "output":
            actions.append(Action(Verb.OUTPUT_FIELD, 0, (f.OPAQUE,), f"output:{text}"))
        elif name in ("dl_type", "eth_type") and text[:1].isdigit():
            constants.append(f"{name}={text}")
        elif name == "result_dst":
            return _unmodelled(0)
    if not table:  # The packet would leave without its port's tag.
        actions = [Action(Verb.UNMODELLED, 0, (f.FRAME_BITS,), "a rule learned into table 0")]
    match = parse_match(constants, {}).both(f.OPAQUE.equal(0))
    rule = Rule(table, priority, *match, tuple(actions), UNTAGGED)
    return Action(Verb.LEARN, 0, (rule,))


def _always(verb: Verb, *operand: object) -> Parse:
    return lambda *_: Action(verb, 0, operand)


def _into_argument(position: int) -> Parse:
    return lambda argument, _: _opening([*split_terms(argument), *[""] * 6][position])


ACTIONS: dict[str, Parse] = {
    "output": _output,
    "enqueue": _enqueue,
    "controller": _controller,
    "group": lambda text, _: Action(Verb.GROUP, parse_number("group", text, MAX_GROUP)),
    "goto_table": lambda text, _: Action(Verb.TABLE, parse_number("goto_table", text, MAX_TABLE)),
    "resubmit": _resubmit,
    "set_field": _set_field,
    "load": _load,
    "move": _move,
    **{
        f"mod_{name}": _setting(name)
        for name in (
            "dl_src", "dl_dst", "nw_src", "nw_dst", "nw_tos", "nw_ecn", "nw_ttl", "tp_src", "tp_dst"
        )
    },
    "set_nw_ttl": _setting("nw_ttl"),
    "write_metadata": _setting("metadata"),
    **dict.fromkeys(("set_tunnel", "set_tunnel64"), _setting("tun_id")),
    **dict.fromkeys(("mod_vlan_vid", "set_vlan_vid"), _tagging(0, 12)),
    **dict.fromkeys(("mod_vlan_pcp", "set_vlan_pcp"), _tagging(13, 3)),
    **dict.fromkeys(("pop_vlan", "strip_vlan"), _always(Verb.POP_VLAN)),
    "push_vlan": _always(Verb.PUSH_VLAN),
    "dec_ttl": _always(Verb.DEC_TTL),
    "clone": _nested(Verb.CLONE, "clone"),
    "write_actions": _nested(Verb.WRITE_ACTIONS, "write_actions"),
    "clear_actions": _always(Verb.CLEAR_ACTIONS),
    "exit": _always(Verb.EXIT),
    "conjunction": _conjunction,
    "ct_clear": _always(Verb.EDIT, Rewrite.setting(0, f.CT_BITS), ()),
    **dict.fromkeys(
        (
            "meter", "set_queue", "pop_queue", "note", "sample", "fin_timeout", "push",
            "delete_field", "debug_recirc", "debug_slow",
        ),
        _always(Verb.NOTHING),
    ),
    # State decides.
    "ct": _conntrack,
    "learn": _learn,
    "multipath": _into_argument(5),
    "bundle_load": _into_argument(4),
    "pop": _into_argument(0),
    "check_pkt_larger": lambda text, _: _opening(text.rpartition("->")[2]),
    # Not judged.
    **dict.fromkeys(("push_mpls", "pop_mpls"), _always(Verb.UNMODELLED, _ABOVE_LINK_LAYER)),
    **dict.fromkeys(("encap", "decap"), _always(Verb.UNMODELLED, f.FRAME_BITS)),
    **dict.fromkeys(
        ("bundle", "set_mpls_label", "set_mpls_tc", "set_mpls_ttl", "dec_mpls_ttl", "dec_nsh_ttl"),
        _always(Verb.UNMODELLED, 0),
    ),
}  # fmt: skip
