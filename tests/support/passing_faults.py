"""Faults that misroute one flow for a moment, during a trial. Use inside `run_sealed`."""

import random
import threading
import time

from small_networks import DIAMOND, SOURCE, write_network

from pazz.evaluation.faults import TAGGING
from pazz.network.folder import load_network
from pazz.testbed.seal import SCRATCH
from pazz.trial.trial import Trial, TrialRun

SECONDS, PAUSE, SAMPLES_A_SECOND, SAMPLING = 0.2, 1, 100, 10
# Another way to the exit, and two ways out of a wrong one.
MISROUTES = (("s1", 3), ("s2", 3), ("s4", 4))


def passing_faults(count, seed):
    """Each fault's switch and the start of its addresses, and the findings."""
    rng, nets = random.Random(seed), [f"198.18.{number}." for number in range(count)]
    flows = {
        switch: "\n".join(f"ip,nw_dst={net}0/24,actions=output:{port}" for net in nets)
        for switch, port in (("s1", 2), ("s2", 2), ("s3", 2), ("s4", 1))
    }
    topology = DIAMOND.replace('"s4:1"]', '"s4:1", "s2:3", "s4:4"]')
    network = load_network(write_network(SCRATCH / "net", topology, **flows))
    seconds, rate = 1 + count * (SECONDS + PAUSE), count * SAMPLES_A_SECOND * SAMPLING
    options = [], "probing", SAMPLING, seconds, rate, 1000, [], "patch", True, seed
    running = TrialRun(Trial(network, SOURCE, None, *options), lambda _: None)
    faults = [(net, *rng.choice(MISROUTES)) for net in nets]

    def come_and_go():
        for net, switch, port in faults:
            time.sleep(PAUSE)
            bridge, ofctl = running.testbed.wiring.bridges[switch], running.testbed.ovs.ofctl
            rule = f"cookie={rng.getrandbits(32)},priority=60000,ip,nw_dst={net}0/24"
            began = time.monotonic()
            ofctl("add-flow", bridge, f"{rule},actions={rng.choice([TAGGING, ''])}output:{port}")
            time.sleep(max(began + SECONDS - time.monotonic(), 0))
            ofctl("--strict", "del-flows", bridge, rule.partition(",")[2])

    threading.Thread(target=come_and_go, daemon=True).start()
    return [(switch, net) for net, switch, _ in faults], running.run().findings
