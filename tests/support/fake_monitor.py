"""The monitor on fake switches, with one critical flow and probes from one edge."""

from small_networks import SOURCE

from pazz.controlplane.address import Address
from pazz.monitor.monitor import Monitor
from pazz.monitor.site import Settings, Site
from pazz.tester.critical import parse_critical_flow
from pazz.tester.findings import Finding

FLOW = "tcp,nw_dst=198.18.0.9"
UNUSED = Address("127.0.0.1", 0)


class Watched:
    def __init__(self, site):
        self.site, self.findings, self.warnings = site, [], []
        critical = [parse_critical_flow(f"{FLOW}@50")]
        settings = Settings(
            None, UNUSED, UNUSED, {"s1:1": "fake"}, None, 100, 60, None, critical, 1
        )
        senders = {"s1:1": site.hosts[SOURCE]}
        self.monitor = Monitor(settings, Site(site.plane, site.channel, site, senders))
        site.add_traffic(SOURCE, FLOW)

    def run(self, seconds):
        until = self.site.clock.now() + seconds
        while self.site.clock.now() < until:
            for news in self.monitor.run_briefly():
                if isinstance(news, Finding):
                    self.findings.append(news)
                elif isinstance(news, str):
                    self.warnings.append(news)
        return self.monitor.status

    def crash(self, switch):
        self.site.switches.rules[switch] = []
        self.site.channel.disconnect(switch)
