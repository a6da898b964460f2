"""What differs on reviewers' machines. tests/vm has the runs on whole systems."""

import json
import os
import shutil
import socket
import subprocess
import sys

import pytest
from manual import ROOT

from pazz.network.frames import Stream
from pazz.testbed import replay
from pazz.testbed.seal import run_sealed
from pazz.testbed.wiring import Wiring


def program(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


def shell(*command, path=None, **options):
    settings = {"PATH": f"{path}:{os.environ['PATH']}"} if path else {}
    settings |= options.pop("env", {}) | {"VAGRANT_CHECKPOINT_DISABLE": "1"}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run(command, env=os.environ | settings, **output, **options)


def test_a_host_with_virtualbox_gets_virtualbox(tmp_path):
    program(tmp_path, "VBoxManage", "echo 7.0.0r1")
    homes = {"VAGRANT_HOME": str(tmp_path / "home"), "VAGRANT_DOTFILE_PATH": str(tmp_path / "dot")}
    done = shell("vagrant", "status", path=tmp_path, cwd=ROOT, env=homes)
    assert "not created (virtualbox)" in done.stdout


def vagrant_up(path, **host):
    """What the Vagrantfile sets and says on a host of that kind."""
    return shell(
        "ruby", ROOT / "tests/data/record_vagrantfile.rb", json.dumps(host), "up", path=path
    )


def test_libvirt_on_arm64_gets_uefi_and_no_pc_devices(tmp_path):
    assert "machine_type" not in vagrant_up(tmp_path, host_cpu="x86_64").stdout
    settings = vagrant_up(tmp_path, host_cpu="aarch64").stdout
    for wanted in ('machine_type=["virt"]', 'loader=["/usr/share/', "inputs=[[]]", '["virtio"]'):
        assert wanted in settings


@pytest.mark.parametrize(
    ("script", "is_advised"), [("echo 9.1.0", False), ("echo 7.32.4", True), ("exit 1", True)]
)
def test_vagrant_says_if_snakemake_will_not_do(tmp_path, script, is_advised):
    program(tmp_path, "snakemake", script)
    assert ("'snakemake>=9'" in vagrant_up(tmp_path).stdout) == is_advised


def test_on_windows_each_first_command_names_wsl(tmp_path):
    program(tmp_path, "uname", "echo MINGW64_NT-10.0")
    on_windows = "import platform, snakemake.cli; platform.system = lambda: 'Windows'"
    on_windows += "; snakemake.cli.main(['-n'])"
    shutil.copy(ROOT / "Snakefile", tmp_path)
    for done in (
        vagrant_up(tmp_path, host_os="mingw32"),
        shell(ROOT / "reproduce", "smoke", path=tmp_path),
        shell(sys.executable, "-c", on_windows, cwd=tmp_path),
    ):
        assert done.returncode
        assert "inside WSL 2" in done.stdout
        assert "Traceback" not in done.stdout


def test_a_clone_for_windows_keeps_its_line_ends(tmp_path):
    for name in ("reproduce", ".gitattributes"):
        shutil.copy(ROOT / name, tmp_path)
    git = "git -c core.autocrlf=true"
    script = f"git init && {git} add . && rm reproduce && {git} checkout reproduce"
    shell("sh", "-c", f"{script} && ./reproduce help", cwd=tmp_path, check=True)
    assert b"\r" not in (tmp_path / "reproduce").read_bytes()


def test_the_model_fits_in_two_gigabytes_of_address_space():
    command = f"ulimit -v 2000000 && {sys.executable} -m pazz validate examples/tiny"
    done = shell("bash", "-c", command, cwd=ROOT)
    assert done.returncode == 0, done.stdout


def set_up_as_on(tmp_path, codename, is_limited):
    """What ./reproduce asks of root, for a user whose system has none of the packages."""
    (tmp_path / "os-release").write_text(f"VERSION_CODENAME=mint\nUBUNTU_CODENAME={codename}\n")
    (limit := tmp_path / "kernel/apparmor_restrict_unprivileged_userns").parent.mkdir()
    limit.write_text(f"{is_limited:d}\n")
    shutil.copytree(ROOT / "ansible", tmp_path / "ansible")
    (tmp_path / "requirements.txt").touch()
    script = (ROOT / "reproduce").read_text().replace("EUID", "1000")
    for real, made_up in (("/etc/os-", "os-"), ("/proc/sys/", ""), ("/usr/local/libexec/", "")):
        script = script.replace(real, f"{tmp_path}/{made_up}")
    (tmp_path / "reproduce").write_text(script)
    program(tmp_path, "sudo", 'echo "sudo $*"')
    program(tmp_path, "dpkg-query", "true")
    program(tmp_path, "ansible-playbook", f"mkdir {tmp_path}/.venv")
    done = shell("bash", tmp_path / "reproduce", "setup", path=tmp_path)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_ubuntu_22_04_gets_a_newer_python_and_no_package_that_it_lacks(tmp_path):
    said = set_up_as_on(tmp_path, "jammy", is_limited=False)
    assert "python3.11-venv" in said
    assert not any(word in said for word in ("libxdp-dev", "openvswitch-source", "AppArmor"))


def test_the_limit_on_user_namespaces_is_lifted_only_after_saying_so(tmp_path):
    said = set_up_as_on(tmp_path, "noble", is_limited=True)
    assert said.index("Deleting these two files undoes that") < said.index("--tags namespaces")


def replay_in_parts():
    replay._PACED_PACKETS = 70
    host = Wiring.spare_host(None)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x88B5)) as listener:
        listener.bind(("unplugged", 0))
        listener.settimeout(10)
        frames = [bytes([2, 0, 0, 0, 0, n] * 2) + b"\x88\xb5" + bytes(40) for n in range(3)]
        running = replay.Replay(replay.Traffic(host, Stream.FUZZ, frames, 1000, 200), 30)
        return [listener.recv(100) for _ in range(200)], running.result()


def test_a_replay_longer_than_tcpreplay_can_pace_keeps_its_order_and_numbers():
    assert replay._PACED_PACKETS < 5_124_095
    frames, sent = run_sealed(replay_in_parts)
    seen = [(frame[5], int.from_bytes(frame[-4:])) for frame in frames]
    assert seen == [(number % 3, number) for number in range(200)]
    assert sent.packets == 200
