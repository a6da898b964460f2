"""Probes among real hosts under other people's controllers: does any host or table notice them?

usage: campaigns/no_harm.py SECONDS faucet|ryu|testcontroller...
       campaigns/no_harm.py SECONDS resending

Each controller runs twice side by side: without PAZZ, and behind it with 2,000 probes a second.
`resending` compares the rate of probes with and without a rule that is sent ten times a second.
"""

import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from encoded_flows import encoded
from lab import CONTROLLER, Lab, answered, mac_of, wait_for_listener, wait_until
from outside_controllers import FAUCET, ROOT, RYU
from scripted_controller import command_for

from pazz.testbed.seal import SCRATCH, run_sealed

PROBING = "--packet-outs 4000 --probe-rate 2000"
PINGS_A_SECOND = 10
FAUCET_CONFIG = """\
vlans: {office: {vid: 100}}
dps:
  s1: {dp_id: 1, interfaces: {1: {native_vlan: office}, 4: {native_vlan: office},
                              3: {tagged_vlans: [office]}}}
  s2: {dp_id: 2, interfaces: {1: {native_vlan: office}, 4: {native_vlan: office},
                              2: {tagged_vlans: [office]}}}
"""


def start(name, lab):
    if name == "testcontroller":
        lab.start_controller(version="OpenFlow10")
        return
    (SCRATCH / "faucet.yaml").write_text(FAUCET_CONFIG)
    settings = f"RYU={RYU} FAUCET={FAUCET} FAUCET_CONFIG={SCRATCH}/faucet.yaml"
    command = f"{settings} {ROOT}/examples/{name}/start"
    subprocess.Popen(command, shell=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_for_listener(CONTROLLER)


def among_hosts(name, seconds, with_pazz):
    lab = Lab(2, tags_itself=with_pazz)
    places = [(switch, port) for port in (1, 4) for switch in lab.switches]
    hosts = [lab.host(number, *place) for number, place in enumerate(places, 1)]
    # A learning switch behind an edge port, which would keep the source of any frame.
    last = hosts[-1]
    for command in (
        "addr flush dev eth0",
        f"link add lan address {mac_of(len(hosts))} up type bridge mcast_snooping 0",
        "link set eth0 master lan",
        f"addr add {last.address}/24 dev lan",
    ):
        last.run(f"ip {command}")
    start(name, lab)
    if with_pazz:
        lab.start_relay(PROBING)
    else:
        lab.connect(CONTROLLER)
    pairs = list(zip(hosts, hosts[1:] + hosts[:1], strict=True))
    wait_until(lambda: all(host.ping(other.address, 1) for host, other in pairs))
    before = lab.status()["probes"] if with_pazz else 0
    count, began = seconds * PINGS_A_SECOND, time.monotonic()
    pings = [host.start_pings(other.address, count, 1 / PINGS_A_SECOND) for host, other in pairs]
    learnt = set()
    while any(process.poll() is None for process in pings):
        learnt |= learnt_addresses(lab, hosts)
        time.sleep(1)
    result = {
        "pings": len(pairs) * count,
        "lost": len(pairs) * count - sum(map(answered, pings)),
        "strays": sum(host.probes + host.shims + host.discovery_frames for host in hosts),
        "real addresses": len(real := learnt & {mac_of(n) for n in range(1, len(hosts) + 1)}),
        "other addresses": learnt - real,
    }
    if with_pazz:
        rate = round((lab.status()["probes"] - before) / (time.monotonic() - began))
        result |= {"probes a second": rate, "findings": len(lab.events("finding"))}
    return result


def learnt_addresses(lab, hosts):
    """Those in the hosts' caches, in the switch behind an edge, and in the controller's rules."""
    table = hosts[-1].run("bridge fdb show br lan dynamic")
    rules = "".join(lab.ofctl(f"dump-flows {switch}") for switch in lab.switches)
    found = re.findall(r"^(\S{17}) ", table, re.MULTILINE)
    found += re.findall(r"dl_src=([0-9a-f:]{17})(?!/)", rules)
    # Faucet has fixed rules against its own address and the broadcast address as a source.
    unusable = {"0e:00:00:00:00:01", "ff:ff:ff:ff:ff:ff"}
    return set(found).union(*(host.learnt_addresses() for host in hosts)) - unusable


def probe_rate(seconds, is_resending):
    lab = Lab(2)
    lab.host(1, "s1", 1), lab.host(2, "s2", 1)
    routes = (f"ip,nw_dst=198.18.{n}.0/24,actions=output:1,output:2,output:3" for n in range(200))
    messages = encoded("\n".join(f"idle_timeout=900,{route}" for route in routes))
    script = dict.fromkeys((1, 2), messages), messages[:1] if is_resending else ()
    subprocess.Popen(command_for(SCRATCH / "script", *script).split())
    wait_for_listener(CONTROLLER)
    lab.start_relay(PROBING)
    lab.wait_for_probes(1)
    before = lab.status()
    time.sleep(seconds)
    return {key: (lab.status()[key] - before[key]) / seconds for key in ("probes", "rule_changes")}


def main(seconds, *names):
    if names == ("resending",):
        quiet, busy = (run_sealed(probe_rate, int(seconds), mode) for mode in (False, True))
        print(f"a second, without resending: {quiet}; with: {busy}")
        return busy["probes"] < quiet["probes"] / 2
    is_harmed = False
    for name in names:
        with ThreadPoolExecutor() as pool:
            runs = [
                pool.submit(run_sealed, among_hosts, name, int(seconds), on) for on in (False, True)
            ]
        alone, probed = (run.result() for run in runs)
        print(f"{name} alone: {alone}\n{name} with PAZZ: {probed}", flush=True)
        is_harmed |= probed["lost"] > alone["lost"]
        is_harmed |= any(probed[key] for key in ("strays", "other addresses", "findings"))
    return is_harmed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[2:] else __doc__)
