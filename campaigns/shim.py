"""Send mutated frames through the fork, built with AddressSanitizer.

python campaigns/shim.py SECONDS
"""

import contextlib
import os
import random
import re
import subprocess
import sys
import time

from mutation import arguments, mutate, rounds
from ovs_tree import PATCHES, Tree

from pazz.errors import PazzError
from pazz.locations import cache_dir
from pazz.switches.ovs_build import build_dir
from pazz.switches.unixctl import Unixctl
from pazz.testbed.seal import SCRATCH, run_sealed

PROGRAMS = (
    "vswitchd/ovs-vswitchd",
    "ovsdb/ovsdb-server",
    "ovsdb/ovsdb-tool",
    "utilities/ovs-vsctl",
    "utilities/ovs-ofctl",
)
TAG = "push_verify,set_verify_port,set_verify_rule"
# The actions of in-ports 1, 2, ... Port 20 is an exit, 21 is plain, and 22 leads to bridge b.
# push_mpls is left out: see the limits in ovs-fork/README.md.
ACTIONS = (
    f"{TAG},output:21",
    f"{TAG},pop_verify,output:20",
    "output:20",
    "set_verify_port,set_verify_rule,output:21,output:20",
    "pop_verify,pop_verify,output:21",
    f"{TAG},output:22,output:20",
    f"{TAG},group:1",
    f"{TAG},push_vlan:0x8100,output:21,pop_vlan,output:20",
    f"{TAG},resubmit(,1)",
    f"clone({TAG},output:20),pop_verify,output:21,{TAG},controller",
    f"{TAG},output(port=20,max_len=17),output(port=21,max_len=15)",
    f"{TAG},output:20,mod_dl_src:02:00:00:00:00:09,output:22",
)
SHIM = bytes.fromhex("2080 00000421 beef")
VLAN = bytes.fromhex("8100 0195")
PROBE_TRAILER = bytes.fromhex("5a52 00000007")
FRAMES_PER_CALL = 64  # A dummy port queues at most 100.


def sanitized_build():
    tree = Tree(cache_dir() / "checks" / f"asan-{build_dir().name}")
    if not all((tree.folder / program).exists() for program in PROGRAMS):
        print(f"building in {tree.folder}", flush=True)
        tree.unpack()
        for patch in PATCHES:
            tree.apply(patch)
        tree.configure("--disable-Werror", "--disable-afxdp", "CFLAGS=-O1 -g1 -fsanitize=address")
        tree.make(*PROGRAMS)
    return tree.folder


def seed_frames():
    from pazz.network.match_syntax import parse_header
    from pazz.switches.packets import frame_for

    protocols = ("tcp", "udp", "sctp", "icmp", "tcp6", "icmp6", "arp", "mpls", "dl_type=0x20")
    tags = (b"", SHIM, VLAN, SHIM + VLAN, VLAN + SHIM, SHIM * 2, SHIM + VLAN * 3)
    return [
        frame[:12] + tag + frame[12:] + ending
        for protocol in protocols
        for frame in (frame_for(parse_header(protocol), size) for size in (0, 64, 128, 1514))
        for tag in tags
        for ending in (b"", PROBE_TRAILER)
    ]


def start_switch(build, collector_port):
    folders = ("OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR")
    os.environ.update(dict.fromkeys(folders, str(SCRATCH)), ASAN_OPTIONS="detect_leaks=0")
    switch, server, tool, vsctl, ofctl = (build / program for program in PROGRAMS)
    database, quiet = SCRATCH / "conf.db", ["-vsyslog:off", "-vconsole:emer"]
    subprocess.run([tool, "create", database, build / "vswitchd/vswitch.ovsschema"], check=True)
    subprocess.Popen([server, database, f"--remote=punix:{SCRATCH}/db.sock", *quiet])
    while not (SCRATCH / "db.sock").exists():
        time.sleep(0.05)
    options = ["--enable-dummy", "--disable-system", "--disable-system-route", *quiet]
    daemon = subprocess.Popen([switch, *options, f"--unixctl={SCRATCH}/ovs-vswitchd.ctl"])
    setup = f'--id=@s create sFlow agent=127.0.0.1 target="127.0.0.1:{collector_port}" sampling=2'
    for bridge in "ab":
        setup += f" -- add-br {bridge} -- set Bridge {bridge} datapath_type=dummy sflow=@s"
        setup += " fail_mode=secure other_config:verify-probe-rate=500"
    ports = [("a", number, "type=dummy") for number in (*range(1, len(ACTIONS) + 1), 21)]
    ports += [(*at, "type=dummy other_config:verify-exit=true") for at in (("a", 20), ("b", 2))]
    ports += [("a", 22, "type=patch options:peer=b1"), ("b", 1, "type=patch options:peer=a22")]
    for bridge, number, settings in ports:
        setup += f" -- add-port {bridge} {bridge}{number}"
        setup += f" -- set Interface {bridge}{number} ofport_request={number} {settings}"
    subprocess.run([vsctl, "--timeout=120", "--", *setup.split()], check=True, capture_output=True)
    commands = [
        ("add-group", "a", f"group_id=1,type=select,bucket={TAG},output:20,bucket=output:22"),
        ("add-flow", "a", "table=1,ip,actions=set_verify_rule,mod_nw_dst:198.18.0.1,output:20"),
        ("add-flow", "a", "table=1,priority=40000,dl_vlan=405,actions=pop_vlan,output:20"),
        ("add-flow", "a", "table=1,priority=0,actions=set_verify_rule,output:22"),
        ("add-flow", "b", f"actions={TAG},pop_verify,output:2"),
    ]
    commands += [("add-flow", "a", f"in_port={n},actions={a}") for n, a in enumerate(ACTIONS, 1)]
    for command in commands:
        subprocess.run([ofctl, "-OOpenFlow15", *command], check=True)
    return daemon


def fuzz(build, seconds, seed):
    from pazz.tester.collector import Collector
    from pazz.tester.sflow import decode

    collector, rng, seeds = Collector(), random.Random(seed), seed_frames()
    daemon = start_switch(build, collector.port)
    call = Unixctl(SCRATCH).ask

    def frame():
        data = rng.choice(seeds)
        if rng.random() < 0.2:  # Cut in or just after the shim.
            return data[: rng.randrange(14, 40)]
        return mutate(data[:80], rng, (SHIM, VLAN, PROBE_TRAILER)).ljust(14, b"\0") + data[80:]

    def frames_read():
        statistics = call("dpif-netdev/pmd-stats-show")
        return sum(map(int, re.findall(r"packets received: (\d+)", statistics)))

    samples = 0
    for number in rounds(seconds):
        port = f"a{rng.randrange(len(ACTIONS)) + 1}"
        batch = [frame().hex() for _ in range(FRAMES_PER_CALL)]
        try:
            wanted = frames_read() + len(batch)
            call("netdev-dummy/receive", port, *batch)
            assert any(frames_read() >= wanted for _ in range(1000)), "the switch reads no more"
        except PazzError:
            raise RuntimeError(f"the switch died on port {port}, of {' '.join(batch)}") from None
        if number % 200 == 0:
            call("dpctl/dump-flows")
            call("revalidator/purge")
        samples += sum(len(decode(datagram).samples) for datagram in collector.read(0))
    frames = frames_read()
    with contextlib.suppress(PazzError):  # It may hang up at once. Its status tells the rest.
        call("exit")
    return frames, samples, daemon.wait(120)


if __name__ == "__main__":
    from shim import fuzz

    args = arguments(__doc__)
    frames, samples, status = run_sealed(fuzz, sanitized_build(), args.seconds, args.seed)
    print(f"the switch read {frames:,} frames, sent {samples:,} samples and ended with {status}")
    sys.exit(status or not samples)
