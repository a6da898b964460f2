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
_PATIENT_SECONDS = 240


class TimedRun(TrialRun):
    """Faults and pauses last for their seconds, and the trial for their sum."""

    def hold(self, seconds, began):
        time.sleep(max(began + seconds - time.monotonic(), 0))

    def start_changing(self, change):
        self._changer = threading.Thread(target=change, daemon=True)
        self._changer.start()


class PatientRun(TimedRun):
    """Faults and pauses last for their seconds' worth of packets, however busy the machine is.

    The trial ends once the last fault is over and every finding has cleared.
    """

    def hold(self, seconds, began):
        self.testbed.ovs.appctl("revalidator/wait")  # Cached flows follow the change only now.
        enough = self.testbed.packets_read() + seconds * self._trial.production_rate
        while self.testbed.packets_read() < enough:
            time.sleep(0.01)

    def _play(self, session, ending):
        playing = self.testbed.start(self._traffic, _PATIENT_SECONDS)
        session.run(lambda: playing.goes_on() and self._changer.is_alive())

        def goes_on():
            if all(finding.cleared for finding in session.detector.findings()):
                playing.stop()
            return playing.goes_on()

        session.run(goes_on)
        session.finish()
        return playing.result()


def passing_faults(count, seed, is_patient=False):
    """Each fault's switch and the start of its addresses, and the findings."""
    rng, nets = random.Random(seed), [f"198.18.{number}." for number in range(count)]
    flows = {
        switch: "\n".join(f"ip,nw_dst={net}0/24,actions=output:{port}" for net in nets)
        for switch, port in (("s1", 2), ("s2", 2), ("s3", 2), ("s4", 1))
    }
    topology = DIAMOND.replace('"s4:1"]', '"s4:1", "s2:3", "s4:4"]')
    network = load_network(write_network(SCRATCH / "net", topology, **flows))
    seconds, rate = 1 + count * (SECONDS + PAUSE), count * SAMPLES_A_SECOND * SAMPLING
    if is_patient:
        seconds = _PATIENT_SECONDS
    options = [], "probing", SAMPLING, seconds, rate, 1000, [], "patch", True, seed
    run_type = PatientRun if is_patient else TimedRun
    running = run_type(Trial(network, SOURCE, None, *options), lambda _: None)
    faults = [(net, *rng.choice(MISROUTES)) for net in nets]

    def come_and_go():
        for net, switch, port in faults:
            running.hold(PAUSE, time.monotonic())
            bridge, ofctl = running.testbed.wiring.bridges[switch], running.testbed.ovs.ofctl
            rule = f"cookie={rng.getrandbits(32)},priority=60000,ip,nw_dst={net}0/24"
            began = time.monotonic()
            ofctl("add-flow", bridge, f"{rule},actions={rng.choice([TAGGING, ''])}output:{port}")
            running.hold(SECONDS, began)
            ofctl("--strict", "del-flows", bridge, rule.partition(",")[2])
        running.hold(PAUSE, time.monotonic())

    running.start_changing(come_and_go)
    return [(switch, net) for net, switch, _ in faults], running.run().findings
