"""Feed mutated datagrams to the sFlow decoder and the tester, and group what they find.

python campaigns/sflow.py SECONDS
"""

import contextlib
import random
import sys
from pathlib import Path

from mutation import arguments, mutate, rounds

from pazz.controlplane.plane import ControlPlane
from pazz.tester.grouping import Evidence, group_findings
from pazz.tester.sflow import MalformedDatagram, decode
from pazz.tester.tester import Tester

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

from made_up_sflow import datagram, expected_samples
from random_networks import RandomNetwork

# Shim, VLAN tag, IPv6 with an extension header, a SNAP header and the exit record's type.
PIECES = [
    bytes.fromhex(text) for text in ("2080", "81000005", "86dd", "2c00", "aaaa03", "07ed9001")
]


def main():
    args = arguments(__doc__)
    rng = random.Random(args.seed)
    made = RandomNetwork(args.seed, rules=12)
    plane, edges = ControlPlane(made.network), made.topology.edges
    samples = [
        sample
        for header in made.header_texts()
        for sample in expected_samples(made.network, str(rng.choice(edges)), header)[:2]
    ]
    seeds = [datagram(rng.choices(samples, k=rng.randrange(1, 4)), n) for n in range(200)]
    tester, evidence, findings = Tester(plane, made.topology, edges), Evidence(), 0
    for count in rounds(args.seconds):
        data = mutate(rng.choice(seeds), rng, PIECES)
        try:
            with contextlib.suppress(MalformedDatagram):
                decode(data)
            evidence.add(tester.check([data]))
            if len(evidence.first) >= 5 and count % 200 == 0:
                findings += len(list(map(str, group_findings(plane, tester, evidence))))
                tester, evidence = Tester(plane, made.topology, edges), Evidence()
        except Exception as error:
            error.add_note(f"input {count}: {data.hex()}")
            raise
    print(f"{count:,} datagrams, which gave {findings:,} findings; no crash")


if __name__ == "__main__":
    main()
