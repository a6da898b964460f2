"""What differs on reviewers' machines. campaigns/vm has the runs on whole systems."""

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

needs_vagrant = pytest.mark.skipif(not shutil.which("vagrant"), reason="Ubuntu has no Vagrant")


def program(folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)


def shell(*command, path=None, **options):
    settings = {"PATH": f"{path}:{os.environ['PATH']}"} if path else {}
    settings |= options.pop("env", {}) | {"VAGRANT_CHECKPOINT_DISABLE": "1"}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run(command, env=os.environ | settings, **output, **options)


@needs_vagrant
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


@needs_vagrant
def test_libvirt_on_arm64_gets_uefi_and_no_pc_devices(tmp_path):
    assert "machine_type" not in vagrant_up(tmp_path, host_cpu="x86_64").stdout
    settings = vagrant_up(tmp_path, host_cpu="aarch64").stdout
    for wanted in ('machine_type=["virt"]', 'loader=["/usr/share/', "inputs=[[]]", '["virtio"]'):
        assert wanted in settings


@needs_vagrant
@pytest.mark.parametrize(
    ("script", "is_advised"), [("echo 9.1.0", False), ("echo 7.32.4", True), ("exit 1", True)]
)
def test_vagrant_says_if_snakemake_will_not_do(tmp_path, script, is_advised):
    program(tmp_path, "snakemake", script)
    assert ("'snakemake>=9'" in vagrant_up(tmp_path).stdout) == is_advised


@needs_vagrant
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


def ubuntu(codename):
    return f'ID=mint\nID_LIKE="ubuntu debian"\nVERSION_CODENAME=mint\nUBUNTU_CODENAME={codename}\n'


def set_up_as_on(tmp_path, os_release, is_limited=False, installed=(), target="setup"):
    """What ./reproduce asks of root, for a user whose system has only the installed packages."""
    (tmp_path / "os-release").write_text(os_release)
    (limit := tmp_path / "kernel/apparmor_restrict_unprivileged_userns").parent.mkdir()
    limit.write_text(f"{is_limited:d}\n")
    shutil.copytree(ROOT / "ansible", tmp_path / "ansible")
    for name in ("requirements.txt", "pyproject.toml"):
        (tmp_path / name).touch()
    for name in ("reproduce", "ansible/roles/system_packages/files/packages"):
        script = (
            (ROOT / name).read_text().replace("EUID", "1000").replace("    run_checks ", "    : ")
        )
        for real, made_up in (("/etc/os-", "os-"), ("/proc/sys/", ""), ("/usr/local/libexec/", "")):
            script = script.replace(real, f"{tmp_path}/{made_up}")
        (tmp_path / name).write_text(script)
    program(tmp_path, "sudo", 'echo "sudo $*" >&2')
    program(tmp_path, "dpkg-query", "".join(f"echo installed {name}\n" for name in installed))
    program(tmp_path, "apt-cache", '[ "$2" = libnuma-dev ] || echo "  Candidate: 1.0"')
    program(tmp_path, "ansible-playbook", f"mkdir -p {tmp_path}/.venv")
    done = shell("bash", tmp_path / "reproduce", target, path=tmp_path)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_ubuntu_22_04_gets_a_newer_python_and_no_package_that_it_lacks(tmp_path):
    said = set_up_as_on(tmp_path, ubuntu("jammy"))
    assert "python3.11-venv" in said
    assert "install --no-install-recommends --no-remove ansible-core" in said
    assert not any(word in said for word in ("libxdp-dev", "AppArmor"))


def test_ubuntu_22_04_keeps_the_ansible_that_it_has(tmp_path):
    said = set_up_as_on(tmp_path, ubuntu("jammy"), installed=["ansible"])
    assert "--tags system" in said
    assert "ansible-core" not in said


def test_the_tests_on_ubuntu_24_04_ask_for_no_vagrant(tmp_path):
    asked = set_up_as_on(tmp_path, ubuntu("noble"), target="test").splitlines()[0].split()
    assert "mininet" in asked
    assert not {"vagrant", "chromium"} & set(asked)


@pytest.mark.parametrize(
    ("os_release", "nearest"),
    [(ubuntu("resolute"), "noble"), ("ID=debian\nVERSION_CODENAME=forky\n", "trixie")],
)
def test_a_newer_release_gets_what_it_still_has_of_the_nearest_list(tmp_path, os_release, nearest):
    said = set_up_as_on(tmp_path, os_release)
    assert f"the nearest, that of {nearest}" in said
    assert "libxdp-dev" in said
    assert "libnuma-dev" not in said


@pytest.mark.parametrize("os_release", [ubuntu("focal"), "ID=fedora\n"])
def test_an_older_or_another_system_gets_no_package(tmp_path, os_release):
    assert "apt-get" not in set_up_as_on(tmp_path, os_release)


def test_the_limit_on_user_namespaces_is_lifted_only_after_saying_so(tmp_path):
    said = set_up_as_on(tmp_path, ubuntu("noble"), is_limited=True)
    assert said.index("Deleting these two files undoes that") < said.index("--tags namespaces")


def test_a_change_to_any_file_of_the_roles_repeats_set_up(tmp_path):
    set_up_as_on(tmp_path, "ID=fedora\n")
    stamps = {(tmp_path / ".venv/.set-up").read_text()}
    for name in ("roles/ovs_fork/vars/main.yaml", "roles/ryu/files/requirements.txt", "site.yaml"):
        (tmp_path / "ansible" / name).write_text("changed")
        shell("bash", tmp_path / "reproduce", "setup", path=tmp_path, check=True)
        stamps.add((tmp_path / ".venv/.set-up").read_text())
    assert len(stamps) == 4


def test_a_ryu_that_does_not_install_leaves_a_note_and_stops_nothing(tmp_path):
    (tmp_path / ".venv/ryu/bin").mkdir(parents=True)
    program(tmp_path / ".venv/ryu/bin", "pip", "")
    program(tmp_path / ".venv/ryu/bin", "python", "echo no such release >&2; exit 1")
    for folder in ("ansible", "examples/ryu"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "ansible/site.yaml").write_text("[{hosts: all, gather_facts: no, roles: [ryu]}]")
    options = {"cwd": tmp_path / "ansible", "stdin": subprocess.DEVNULL}
    done = shell("ansible-playbook", "site.yaml", env={"LC_ALL": "C.UTF-8"}, **options)
    assert done.returncode == 0, done.stdout
    assert "Ryu did not install" in done.stdout
    done = shell(tmp_path / "examples/ryu/start", env={"RYU": ""})
    assert (done.returncode, done.stdout.splitlines()[0]) == (2, "no such release")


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
