"""`vagrant up` as far as the box, with an image from loopback and a stand-in for VirtualBox."""

import hashlib
import io
import os
import platform
import shutil
import subprocess
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import yaml
from manual import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("vagrant"), reason="Ubuntu has no Vagrant")

ARCHITECTURE = "arm64" if platform.machine() == "aarch64" else "amd64"
IMAGE = f"debian-12-generic-{ARCHITECTURE}.tar.xz"
VIRTUALBOX = """#!/bin/sh
echo "$*" >>"$0.log"
case $1 in
--version) echo 7.0.0r1 ;;
convertfromraw) head -c 1000000 "$2" >"$0.$(basename "$2")"; stat -c %s "$2" >>"$0.sizes" ;;
export) echo exported >"$4" ;;
import) echo 'this stand-in runs no VM' >&2; exit 1 ;;
esac
"""


def archive(files, mode):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=mode) as tar:
        for name, content in files.items():
            (entry := tarfile.TarInfo(name)).size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


OWN_BOX = archive({"metadata.json": b'{"provider": "virtualbox"}', "box.ovf": b"mine"}, "w")


class Mirror(BaseHTTPRequestHandler):
    def do_HEAD(self):
        content = self.server.files.get(self.path[1:])
        self.send_response(404 if content is None else 200)
        self.send_header("Content-Length", str(len(content or b"")))
        self.end_headers()
        return content or b""

    def do_GET(self):
        content = self.do_HEAD()
        self.server.asked.append(self.path[1:])
        self.wfile.write(content[:-20] if self.path[1:] == self.server.breaks_off else content)


@pytest.fixture
def mirror():
    image = archive({"disk.raw": b"the system"}, "w:xz")
    sums = f"{'0' * 128}  {IMAGE}.other\n{hashlib.sha512(image).hexdigest()}  {IMAGE}\n"
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files = {IMAGE: image, "SHA512SUMS": sums.encode(), "own.box": OWN_BOX}
        server.asked, server.breaks_off = [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def vagrant_up(tmp_path, mirror):
    (tmp_path / "VBoxManage").write_text(VIRTUALBOX)
    (tmp_path / "VBoxManage").chmod(0o755)

    def run(**settings):
        environment = {
            "PATH": f"{tmp_path}:/usr/bin:/bin",
            "HOME": str(tmp_path),
            "LC_ALL": "C.UTF-8",
            "VAGRANT_DOTFILE_PATH": str(tmp_path / "state"),
            "VAGRANT_CHECKPOINT_DISABLE": "1",
            "VAGRANT_SERVER_URL": f"{mirror.url}/registry",
            "PAZZ_IMAGE_URL": mirror.url,
        }
        command = ["vagrant", "up", "--provider=virtualbox"]
        done = subprocess.run(
            command, cwd=ROOT, env=environment | settings, capture_output=True, text=True
        )
        assert done.returncode
        assert ".rb:" not in done.stderr, done.stderr
        return done.stderr

    return run


def boxes(home):
    return [file.read_text() for file in home.glob(".vagrant.d/boxes/**/box.ovf")]


def test_the_box_is_made_once_from_the_image_and_no_registry_is_asked(tmp_path, mirror, vagrant_up):
    for _ in range(2):
        assert "this stand-in runs no VM" in vagrant_up()
    assert (mirror.asked, boxes(tmp_path)) == (["SHA512SUMS", IMAGE], ["exported\n"])
    assert (tmp_path / "VBoxManage.disk.raw").read_bytes().startswith(b"the system\0")
    assert (tmp_path / "VBoxManage.sizes").read_text().split()[0] == str(20 * 2**30)
    assert "unregistervm" in (tmp_path / "VBoxManage.log").read_text()

    seed = tmp_path / "VBoxManage.seed.raw"
    assert seed.read_bytes()[0x8028:0x8030].lower() == b"cidata  "
    user_data = subprocess.check_output(["bsdtar", "-xOf", seed, "user-data"], text=True)
    (user,) = yaml.safe_load(user_data)["users"]
    assert user_data.startswith("#cloud-config\n")
    assert (user["name"], user["ssh_authorized_keys"][0][:4]) == ("vagrant", "ssh-")


@pytest.mark.parametrize(
    ("mishap", "address", "cause"),
    [
        ("damaged", IMAGE, "does not have the checksum"),
        ("breaks off", IMAGE, "20 bytes"),
        ("gone", "SHA512SUMS", "404"),
        ("a login page", "SHA512SUMS", "has no checksum for"),
        ("own box breaks off", "own.box", "20 bytes"),
    ],
)
def test_a_bad_download_is_explained_and_leaves_no_box(
    tmp_path, mirror, vagrant_up, mishap, address, cause
):
    match mishap:
        case "damaged":
            mirror.files[IMAGE] += b"\0"
        case "gone":
            mirror.files.clear()
        case "a login page":
            mirror.files["SHA512SUMS"] = b"<html>\xff"
        case _:
            mirror.breaks_off = address
    said = vagrant_up(PAZZ_BOX=f"{mirror.url}/own.box" if address == "own.box" else "")
    for words in (f"{mirror.url}/{address}", cause, "./reproduce", "docker build"):
        assert words in said
    assert os.listdir(tmp_path / ".vagrant.d" / "boxes") == []
    assert not list(tmp_path.glob(".vagrant.d/tmp/pazz*"))


def test_pazz_box_takes_a_file_a_url_or_a_name(tmp_path, mirror, vagrant_up):
    assert "There is no file" in vagrant_up(PAZZ_BOX="boxes/mistyped.box")
    (tmp_path / "my own.box").write_bytes(OWN_BOX)
    vagrant_up(PAZZ_BOX=os.path.relpath(tmp_path / "my own.box", ROOT))
    assert boxes(tmp_path) == ["mine"]
    next(tmp_path.glob(".vagrant.d/boxes/*")).rename(tmp_path / ".vagrant.d/boxes/named")
    assert "this stand-in runs no VM" in vagrant_up(PAZZ_BOX="named")
    assert mirror.asked == []
    vagrant_up(PAZZ_BOX=f"{mirror.url}/own.box")
    assert (set(mirror.asked), boxes(tmp_path)) == ({"own.box"}, ["mine"] * 2)
