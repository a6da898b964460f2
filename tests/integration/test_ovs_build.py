import hashlib
import http.server
import io
import re
import shutil
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pazz.errors import PazzError
from pazz.programs import run
from pazz.switches import ovs_build, ovs_source


def configure_ac(version):
    return f"AC_INIT(openvswitch, {version}, bugs@openvswitch.org)\n"


def tarball(version):
    content = configure_ac(version).encode()
    member = tarfile.TarInfo(f"openvswitch-{version}/configure.ac")
    member.size = len(content)
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


RELEASE = tarball("3.5.0")
RELEASE_SHA256 = hashlib.sha256(RELEASE).hexdigest()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache on a machine with no Open vSwitch source."""
    monkeypatch.setenv("PAZZ_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("PAZZ_OVS_SOURCE", raising=False)
    monkeypatch.delenv("PAZZ_OVS_SHA256", raising=False)
    monkeypatch.setattr(ovs_source, "debian_mirrors", list)
    monkeypatch.setattr(ovs_source, "RELEASE_CODE_DIGEST", hashlib.sha256().hexdigest())
    monkeypatch.setattr(ovs_source, "REPOSITORY", str(tmp_path / "upstream"))
    return tmp_path / "cache"


@pytest.fixture
def upstream(cache, tmp_path):
    """A repository with the release's tag. Gives the tag's commit."""
    (folder := tmp_path / "upstream").mkdir()
    (folder / "configure.ac").write_text(configure_ac("3.5.0"))
    git = ["git", "-C", str(folder), "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for command in ("init", "add .", "commit -m release", "tag v3.5.0", "rev-parse HEAD"):
        output = run(*git, *command.split())
    return output.strip()


@pytest.fixture
def requests(cache, monkeypatch):
    """Serve the release on loopback, and list the paths asked for."""
    paths = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_response(200 if self.path == "/release.tar.gz" else 404)
            self.send_header("Content-Length", str(len(RELEASE)))
            self.end_headers()
            self.wfile.write(RELEASE)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        url = f"http://127.0.0.1:{server.server_port}/release.tar.gz"
        monkeypatch.setattr(ovs_source, "RELEASE_URL", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield paths
        server.shutdown()


@pytest.fixture
def source(cache, tmp_path, monkeypatch):
    """A source folder that holds nothing but its version."""
    folder = tmp_path / "ovs"
    folder.mkdir()
    (folder / "configure.ac").write_text(configure_ac("3.5.0"))
    monkeypatch.setenv("PAZZ_OVS_SOURCE", str(folder))
    return folder


@pytest.fixture
def compiled(source, monkeypatch):
    """Replace the compiler by one that writes scripts, and list its runs."""
    runs = []

    def compile_scripts(tree, patched, log):
        runs.append(patched)
        time.sleep(0.1)
        for name in ["config.h", *ovs_build._PROGRAMS, *ovs_build._AUTOTEST_FILES]:
            (tree / name).parent.mkdir(exist_ok=True)
            (tree / name).write_text("#!/bin/sh\n")
            (tree / name).chmod(0o755)

    monkeypatch.setattr(ovs_build, "_compile", compile_scripts)
    return runs


def test_build_name_follows_patch_content_and_not_location(cache, tmp_path, monkeypatch):
    fork, unpatched = ovs_build.build_dir(), ovs_build.build_dir(patched=False)
    assert fork != unpatched
    assert fork.parent == cache / "ovs"

    copy = shutil.copytree(ovs_build.shipped("ovs-fork"), tmp_path / "copy")
    monkeypatch.setattr(ovs_build, "shipped", lambda name: copy)
    assert ovs_build.build_dir() == fork

    with next(copy.glob("patches/*.patch")).open("a") as patch:
        patch.write("\n")
    assert ovs_build.build_dir() != fork
    assert ovs_build.build_dir(patched=False) == unpatched


def test_build_name_follows_flags_and_machine(monkeypatch):
    names = {ovs_build.build_dir()}
    monkeypatch.setattr(ovs_build, "CONFIGURE_FLAGS", ("CFLAGS=-O0",))
    names.add(ovs_build.build_dir())
    monkeypatch.setattr("platform.machine", lambda: "vax")
    names.add(ovs_build.build_dir())
    assert len(names) == 3


@pytest.mark.parametrize("patched", [True, False])
def test_absent_build_names_the_remedy(cache, patched):
    with pytest.raises(PazzError, match=r"\./reproduce setup"):
        ovs_build.find_build(patched)


def test_missing_tool_is_named_with_its_package(cache, monkeypatch, capsys):
    monkeypatch.setattr("shutil.which", lambda tool: None if tool == "libtoolize" else tool)
    assert ovs_build.main([]) == 2
    assert re.search("needs libtoolize; .* apt-get install libtool$", capsys.readouterr().err)


def test_failed_build_names_its_log_and_leaves_no_build(source):
    with pytest.raises(PazzError, match="failed in patch") as failure:
        ovs_build.ensure_built()
    (log,) = ovs_build.build_dir().parent.glob("*.log")
    assert str(log) in str(failure.value)
    assert "0001-" in log.read_text()
    assert not any(entry.is_dir() for entry in log.parent.iterdir())


def test_command_builds_once(compiled, capsys):
    assert [ovs_build.main([]), ovs_build.main([])] == [0, 0]
    build = ovs_build.find_build()
    assert capsys.readouterr().out == f"built {build}\ncached {build}\n"
    assert compiled == [True]
    assert not ovs_build.has_afxdp(build)


def test_concurrent_callers_share_one_build(compiled):
    with ThreadPoolExecutor() as pool:
        builds = set(pool.map(ovs_build.ensure_built, [False] * 3))
    assert builds == {ovs_build.find_build(patched=False)}
    assert compiled == [False]


def test_build_recovers_from_a_killed_one(compiled):
    build = ovs_build.build_dir()
    build.with_name(f"{build.name}.work").joinpath("source").mkdir(parents=True)
    assert (ovs_build.ensure_built() / "vswitch.ovsschema").is_file()


def test_cached_build_that_cannot_run_is_reported(compiled):
    program = ovs_build.ensure_built() / "bin" / "ovs-vswitchd"
    program.write_text("#!/bin/sh\necho no libxdp >&2\nexit 127\n")
    with pytest.raises(PazzError, match=r"no libxdp.*delete"):
        ovs_build.ensure_built()


def test_source_folder_comes_first_and_must_be_the_right_version(source, tmp_path):
    assert ovs_source.unpack_source(tmp_path / "first") == str(source)
    (source / "configure.ac").write_text(configure_ac("3.2.1"))
    with pytest.raises(PazzError, match=r"holds Open vSwitch 3\.2\.1"):
        ovs_source.unpack_source(tmp_path / "second")


def test_build_name_follows_the_code_in_the_source_folder(source, monkeypatch):
    pristine = ovs_build.build_dir()
    (source / "flow.c").write_text("/* A fix. */")
    assert ovs_build.build_dir() != pristine
    monkeypatch.delenv("PAZZ_OVS_SOURCE")
    assert ovs_build.build_dir() == pristine


@pytest.mark.skipif(not shutil.which("apt-get"), reason="apt fetches from Debian")
@pytest.mark.parametrize("is_intact", [True, False])
def test_a_debian_mirror_comes_before_git_if_it_has_the_release(
    requests, upstream, tmp_path, monkeypatch, is_intact
):
    mirror = ovs_source.RELEASE_URL.removesuffix("release.tar.gz")
    monkeypatch.setattr(ovs_source, "debian_mirrors", lambda: [f"{mirror}gone/", mirror])
    monkeypatch.setattr(ovs_source, "DEBIAN_ARCHIVE", "release.tar.gz")
    monkeypatch.setattr(ovs_source, "DEBIAN_SHA256", RELEASE_SHA256 if is_intact else "0" * 64)
    monkeypatch.setattr(ovs_source, "RELEASE_COMMIT", upstream)
    assert ("Debian" in ovs_source.unpack_source(tmp_path / "tree")) == is_intact
    assert (tmp_path / "tree" / "configure.ac").read_text() == configure_ac("3.5.0")


def test_an_archive_with_other_code_is_not_built_under_the_name_of_the_release(
    requests, tmp_path, monkeypatch
):
    monkeypatch.setenv("PAZZ_OVS_SHA256", RELEASE_SHA256)
    monkeypatch.setattr(ovs_source, "RELEASE_CODE_DIGEST", "0" * 64)
    with pytest.raises(PazzError, match=r"is not the code of release 3\.5\.0"):
        ovs_source.unpack_source(tmp_path / "tree")


def test_the_release_is_fetched_once_by_its_commit(upstream, tmp_path, monkeypatch):
    monkeypatch.setattr(ovs_source, "RELEASE_COMMIT", upstream)
    assert upstream in ovs_source.unpack_source(tmp_path / "first")
    shutil.rmtree(tmp_path / "upstream")
    ovs_source.unpack_source(tmp_path / "second")
    assert (tmp_path / "second/configure.ac").read_text() == configure_ac("3.5.0")


def test_a_tag_that_has_moved_is_not_built(upstream, tmp_path, cache):
    with pytest.raises(PazzError, match=f"is commit {upstream}, not 400db974"):
        ovs_source.unpack_source(tmp_path / "tree")
    assert not list((cache / "downloads").iterdir())


def test_a_failed_fetch_names_the_other_sources(cache, tmp_path):
    with pytest.raises(PazzError, match=r"could not fetch .*PAZZ_OVS_SOURCE"):
        ovs_source.unpack_source(tmp_path / "tree")


def test_download_is_cached_until_it_is_damaged(requests):
    path = ovs_source.download(ovs_source.RELEASE_URL, RELEASE_SHA256)
    assert ovs_source.download(ovs_source.RELEASE_URL, RELEASE_SHA256) == path
    assert len(requests) == 1
    path.write_bytes(b"damaged")
    assert ovs_source.download(ovs_source.RELEASE_URL, RELEASE_SHA256).read_bytes() == RELEASE


def test_download_with_the_wrong_checksum_is_not_kept(requests, cache):
    with pytest.raises(PazzError, match=f"has SHA-256 {RELEASE_SHA256}, not 0000"):
        ovs_source.download(ovs_source.RELEASE_URL, "0" * 64)
    assert list((cache / "downloads").iterdir()) == []


def test_failed_download_names_the_other_sources(requests):
    with pytest.raises(PazzError, match=r"404.*PAZZ_OVS_SOURCE"):
        ovs_source.download(ovs_source.RELEASE_URL + ".absent", RELEASE_SHA256)


def test_autotests_pass_in_a_relocated_build(tmp_path, monkeypatch):
    build = ovs_build.find_build()
    monkeypatch.setenv("PAZZ_CACHE_DIR", str(tmp_path))
    shutil.copytree(build, ovs_build.build_dir())
    result = ovs_build.run_autotests()
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(r"All \d\d+ tests were successful", result.stdout)
