"""Fake switches with all that a session needs around them: a channel, hosts, sFlow and a clock."""

from functools import partial

from fake_clock import FakeClock
from fake_switches import FakeSwitches

from pazz.controlplane.plane import ControlPlane
from pazz.network.frames import Stream, trailer
from pazz.network.match_syntax import parse_header
from pazz.probing.plan import ProbePlan
from pazz.probing.start import Access, probing_session
from pazz.switches.condition import Condition
from pazz.switches.packets import frame_for

_READ_SECONDS = 0.001  # What a read costs, so that time passes while reports keep coming.
_TRAFFIC_GAP = 0.02


class FakeChannel:
    """A controller whose switches answer at once.

    As a relay, it tells the model of a change only at the next barrier after the switch made it.
    """

    installs = 0

    def __init__(self, plane, switches, is_relayed):
        self.is_relayed = is_relayed
        self._plane, self._clock, self._switches = plane, plane.clock, switches
        self._installed_at = dict.fromkeys(plane.topology.dpids, self._clock.now())
        self._unheard, self._answered_until = [], self._clock.now()

    def add_rule(self, switch, text):
        """A change that the controller has asked for."""
        rule = self._switches.add_rule(switch, text)
        self._unheard.append(partial(self._plane.add_rule, switch, rule))
        if not self.is_relayed:
            self._answer()

    def disconnect(self, switch):
        del self._installed_at[switch]

    def reconnect(self, switch):
        """The switch is back, and has confirmed the model's rules."""
        self._switches.rules[switch] = self._plane.rules(switch)
        self._installed_at[switch] = self._clock.now()
        self.installs += 1

    def installed_at(self):
        return dict(self._installed_at)

    def conditions(self):
        return {switch: Condition() for switch in self._installed_at}

    def poll(self):
        pass

    def answered_until(self):
        return self._answered_until

    def ask(self, since):
        if self._answered_until < since <= self._clock.now():
            self._answer()

    def send_frames(self, switch, frames):
        for frame in frames if switch in self._installed_at else ():
            self._switches.packet_out(switch, *frame)

    def wait_until_installed(self, timeout):
        self._answer()

    def take_packet_ins(self):
        return []

    def take_errors(self):
        return []

    def without_fork(self):
        return []

    def _answer(self):
        while self._unheard:
            self._unheard.pop(0)()
        self._answered_until = self._clock.now()


class FakeHost:
    largest_frame = 1514

    def __init__(self, switches, port):
        self._switches, self._port = switches, port

    def __call__(self, frame):
        self._switches.receive(self._port, frame)


class FakeSite:
    """A network as the controller believes it, and switches that start out just like it."""

    def __init__(self, network, is_relayed=False):
        self.clock = FakeClock()
        self.plane = ControlPlane(network, clock=self.clock)
        self.switches = FakeSwitches(network)
        self.channel = FakeChannel(self.plane, self.switches, is_relayed)
        self.hosts = {port: FakeHost(self.switches, port) for port in network.topology.edges}
        self._flows, self._traffic_at = [], 0

    def add_traffic(self, source, *headers):
        """From now on, each header comes in 50 times a second, and is sampled each time."""
        frames = (frame_for(parse_header(header)) for header in headers)
        self._flows += [(source, frame + trailer(Stream.PRODUCTION, 0)) for frame in frames]

    def read(self, seconds):
        if self.clock.now() >= self._traffic_at:
            self._traffic_at = self.clock.now() + _TRAFFIC_GAP
            for source, frame in self._flows:
                self.switches.receive(source, frame)
        datagrams = self.switches.take_datagrams()
        self.clock.sleep(_READ_SECONDS if datagrams else max(seconds, _READ_SECONDS))
        return datagrams

    def session(self, source, destination=None, rate=0, dumps=False, packet_outs=True, **options):
        """A probing session. With a `rate`, it fuzzes."""
        dump = self.switches.dump if dumps else None
        access = Access(
            self,
            self.channel,
            {source: self.hosts[source]},
            packet_outs,
            dump,
            may_restart=options.pop("may_restart", False),
        )
        session = probing_session(self.plane, (source,), access, **options)
        if rate:
            plan = ProbePlan(self.plane, [(source, destination)], 1, by_packet_out=packet_outs)
            session.detector.follow(plan)
            session.detector.rate = rate
        return session


def run_for(session, seconds):
    """Runs a session for that long by its own clock, and returns its findings so far."""
    until = session.clock.now() + seconds
    session.run(lambda: session.clock.now() < until)
    return session.detector.findings()


def run_to_end(session, seconds):
    run_for(session, seconds)
    session.finish()
    return session.detector.findings()


def places(findings):
    """The kind and the switch of each finding."""
    return [(finding.kind, finding.switch) for finding in findings]
