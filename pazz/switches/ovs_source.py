"""Get a pristine Open vSwitch source tree. Standard library only."""

from __future__ import annotations

import hashlib
import http.client
import os
import re
import shutil
import subprocess
import tempfile
import urllib.request
from pathlib import Path, PurePosixPath

from pazz.errors import PazzError
from pazz.locations import cache_dir

VERSION = "3.5.0"
RELEASE_URL = f"https://www.openvswitch.org/releases/openvswitch-{VERSION}.tar.gz"
REPOSITORY = "https://github.com/openvswitch/ovs.git"
RELEASE_COMMIT = "400db974617abe5330a726c2c1e15f9a9efd849a"
RELEASE_CODE_DIGEST = "5e169370b83e8676a0b1c2909e658e6f1201c30d62d2e311b39f8945ddcaa192"
# Debian 13's copy of the release. It stays on the mirrors through every update of the package.
DEBIAN_ARCHIVE = f"pool/main/o/openvswitch/openvswitch_{VERSION}.orig.tar.xz"
DEBIAN_SHA256 = "48dc907a3b11cf1a47ac1b8dc35c10acf7757ab9b67427246ce077788cce6ef0"

_APT_HELPER = "/usr/lib/apt/apt-helper"
_FETCH_TIMEOUT_SECONDS = 900
_DOWNLOAD_TIMEOUT_SECONDS = 60
_BUILD_PRODUCTS = shutil.ignore_patterns(".git", ".libs", "*.o", "*.lo", "*.la", "config.status")
_OTHER_SOURCES = f"set PAZZ_OVS_SOURCE to a folder that holds Open vSwitch {VERSION}"


def source_digest() -> str:
    """Names the code that `unpack_source` gives. All but a user's own folder give the release's."""
    folder = os.environ.get("PAZZ_OVS_SOURCE")
    return code_digest(Path(folder)) if folder else RELEASE_CODE_DIGEST


def code_digest(tree: Path) -> str:
    """A digest of a tree's C files. It leaves out `version.h`, which only an archive has."""
    digest = hashlib.sha256()
    for path in sorted(tree.rglob("*.[ch]")):
        if path.name != "version.h":
            digest.update(f"{path.relative_to(tree)} {_sha256(path)}\n".encode())
    return digest.hexdigest()


def unpack_source(destination: Path) -> str:
    """Create `destination` with the source in it, and return where the source came from."""
    if folder := os.environ.get("PAZZ_OVS_SOURCE"):
        _copy_folder(Path(folder), destination)
        return folder
    if sha256 := os.environ.get("PAZZ_OVS_SHA256"):
        archive, origin = download(RELEASE_URL, sha256), RELEASE_URL
    elif from_debian := _fetch_from_debian():
        archive, origin = from_debian, f"Debian's {from_debian.name}"
    else:
        archive, origin = _fetch_release(), f"{REPOSITORY} at {RELEASE_COMMIT}"
    _extract(archive, destination)
    if code_digest(destination) != RELEASE_CODE_DIGEST:
        raise PazzError(f"{origin} is not the code of release {VERSION}; {_OTHER_SOURCES}")
    return origin


def debian_mirrors() -> list[str]:
    """The mirrors from which this machine gets Debian's packages, if it does."""
    if not shutil.which("apt-get"):
        return []
    command = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    listed = subprocess.run(command, capture_output=True, text=True).stdout.split()
    return list(dict.fromkeys(listed))


def _fetch_from_debian() -> Path | None:
    """The cached archive from a Debian mirror. apt fetches it, as it knows the proxies."""
    target = cache_dir() / "downloads" / PurePosixPath(DEBIAN_ARCHIVE).name
    if target.is_file() and _sha256(target) == DEBIAN_SHA256:
        return target
    target.parent.mkdir(parents=True, exist_ok=True)
    for mirror in debian_mirrors():
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            partial = Path(scratch, target.name)
            arguments = mirror + DEBIAN_ARCHIVE, str(partial), f"SHA256:{DEBIAN_SHA256}"
            done = subprocess.run([_APT_HELPER, "download-file", *arguments], capture_output=True)
            if done.returncode == 0:
                return partial.replace(target)
    return None


def _fetch_release() -> Path:
    """A cached archive of the release's commit, whose name is a digest of its files."""
    target = cache_dir() / "downloads" / f"openvswitch-{RELEASE_COMMIT}.tar.gz"
    if target.is_file():
        return target
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        _git(scratch, "init", "--bare")
        _git(scratch, "fetch", "--depth=1", REPOSITORY, f"refs/tags/v{VERSION}")
        if (commit := _git(scratch, "rev-parse", "FETCH_HEAD^{commit}")) != RELEASE_COMMIT:
            cause = f"v{VERSION} of {REPOSITORY} is commit {commit}, not {RELEASE_COMMIT}"
            raise PazzError(f"{cause}; {_OTHER_SOURCES}")
        _git(scratch, "archive", "--prefix=openvswitch/", f"--output={target.name}", commit)
        return Path(scratch, target.name).replace(target)


def _git(folder: str, *arguments: str) -> str:
    try:
        done = subprocess.run(
            ["git", "--git-dir=.", "-c", "core.autocrlf=false", *arguments],
            cwd=folder,
            env=os.environ | {"GIT_TERMINAL_PROMPT": "0"},
            capture_output=True,
            text=True,
            timeout=_FETCH_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PazzError(f"could not fetch {REPOSITORY} ({error}); {_OTHER_SOURCES}") from error
    if done.returncode:
        cause = " ".join(done.stderr.split())
        raise PazzError(f"could not fetch {REPOSITORY} ({cause}); {_OTHER_SOURCES}")
    return done.stdout.strip()


def download(url: str, sha256: str) -> Path:
    """The cached copy of `url`. It is fetched if absent, and kept only if its digest matches."""
    expected = sha256.strip().lower()
    target = cache_dir() / "downloads" / PurePosixPath(url).name
    if target.is_file() and _sha256(target) == expected:
        return target
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        partial = Path(scratch) / target.name
        try:
            with (
                urllib.request.urlopen(url, timeout=_DOWNLOAD_TIMEOUT_SECONDS) as response,
                partial.open("wb") as file,
            ):
                shutil.copyfileobj(response, file)
        except (OSError, http.client.HTTPException) as error:
            raise PazzError(f"could not download {url} ({error}); {_OTHER_SOURCES}") from error
        if (actual := _sha256(partial)) != expected:
            raise PazzError(f"{url} has SHA-256 {actual}, not {expected}; {_OTHER_SOURCES}")
        partial.replace(target)
    return target


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _declared_version(configure_ac: bytes) -> str | None:
    found = re.search(rb"^AC_INIT\(openvswitch, *([\w.]+)", configure_ac, re.MULTILINE)
    return found[1].decode() if found else None


def _copy_folder(folder: Path, destination: Path) -> None:
    configure_ac = folder / "configure.ac"
    version = _declared_version(configure_ac.read_bytes()) if configure_ac.is_file() else None
    if version != VERSION:
        holds = f"Open vSwitch {version}" if version else "no Open vSwitch source"
        raise PazzError(f"PAZZ_OVS_SOURCE: {folder} holds {holds}; the patches need {VERSION}")
    shutil.copytree(folder, destination, symlinks=True, ignore=_BUILD_PRODUCTS)


def _extract(tarball: Path, destination: Path) -> None:
    destination.mkdir(parents=True)
    result = subprocess.run(
        ["tar", "-xf", tarball, "-C", destination, "--strip-components=1", "--no-same-owner"],
        capture_output=True,
        text=True,
    )
    if result.returncode:
        raise PazzError(f"could not unpack {tarball}: {result.stderr.strip()}")
    # Debian's archive leaves this folder out, and the Makefile includes a file of it.
    (destination / "debian").mkdir(exist_ok=True)
    (destination / "debian" / "automake.mk").touch()
