"""Feed mutated lines to the flow and group parsers.

    python campaigns/flows.py SECONDS

A line is either refused with an `InputError`, or read as something that prints and reads back.
"""

import random
from pathlib import Path

from mutation import arguments, mutate, rounds

from pazz.errors import InputError
from pazz.network.flow_syntax import FlowParser, format_group, format_rule

SAMPLES = Path(__file__).parents[1] / "tests" / "data" / "flows"
PORT_NAMES = {f"s1p{number}": number for number in (1, 2, 3)}
SYNTAX = (*',=:/()"*-.[ ', "0x", "::", "9" * 30, "\N{SUPERSCRIPT TWO}", "\N{NKO DIGIT ONE}", "\0")


def main():
    args = arguments(__doc__)
    rng = random.Random(args.seed)
    seeds = [line for path in sorted(SAMPLES.iterdir()) for line in path.read_bytes().splitlines()]
    terms = sorted({term for line in seeds for term in line.replace(b" ", b",").split(b",")})
    pieces = [b"," + term + b"," for term in terms] + [text.encode() for text in SYNTAX] * 8
    accepted = 0
    for count in rounds(args.seconds):
        line = mutate(rng.choice(seeds), rng, pieces).decode(errors="replace")
        parser = FlowParser(PORT_NAMES)
        for parse, show in ((parser.rule, format_rule), (parser.group, format_group)):
            try:
                try:
                    value = parse(line)
                except InputError:
                    continue
                assert parse(show(value)) == value
            except Exception as error:
                error.add_note(f"input {count}: {line!r}")
                raise
            accepted += 1
    print(f"{count:,} lines, of which {accepted:,} were accepted; no crash")


if __name__ == "__main__":
    main()
