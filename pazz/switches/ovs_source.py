"""Get a pristine Open vSwitch source tree. Standard library only."""

from __future__ import annotations

import hashlib
import http.client
import os
import re
import shutil
import subprocess
import tarfile
import tempfile
import urllib.request
from pathlib import Path, PurePosixPath

from pazz.errors import PazzError
from pazz.locations import cache_dir

VERSION = "3.1.0"
DEBIAN_TARBALL = Path("/usr/src/openvswitch/openvswitch.tar.gz")
RELEASE_URL = f"https://www.openvswitch.org/releases/openvswitch-{VERSION}.tar.gz"
REPOSITORY = "https://github.com/openvswitch/ovs.git"
RELEASE_COMMIT = "3c2bea086ef8912d57331173af266f21d36740a0"

_FETCH_TIMEOUT_SECONDS = 900
_DOWNLOAD_TIMEOUT_SECONDS = 60
_BUILD_PRODUCTS = shutil.ignore_patterns(".git", ".libs", "*.o", "*.lo", "*.la", "config.status")
_OTHER_SOURCES = (
    f"install Debian 12's openvswitch-source, or set PAZZ_OVS_SOURCE to a folder that holds "
    f"Open vSwitch {VERSION}"
)


def unpack_source(destination: Path) -> str:
    """Create `destination` with the source in it, and return where the source came from."""
    if folder := os.environ.get("PAZZ_OVS_SOURCE"):
        _copy_folder(Path(folder), destination)
        return folder
    if _tarball_version(DEBIAN_TARBALL) == VERSION:
        _extract(DEBIAN_TARBALL, destination)
        return str(DEBIAN_TARBALL)
    if sha256 := os.environ.get("PAZZ_OVS_SHA256"):
        _extract(download(RELEASE_URL, sha256), destination)
        return RELEASE_URL
    _extract(_fetch_release(), destination)
    return f"{REPOSITORY} at {RELEASE_COMMIT}"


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


def _tarball_version(tarball: Path) -> str | None:
    if not tarball.is_file():
        return None
    try:
        with tarfile.open(tarball) as archive:
            for member in archive:
                is_configure = PurePosixPath(member.name).parts[1:] == ("configure.ac",)
                if is_configure and (file := archive.extractfile(member)):
                    return _declared_version(file.read())
    except (OSError, EOFError, tarfile.TarError) as error:
        raise PazzError(f"could not read {tarball} ({error}); {_OTHER_SOURCES}") from error
    return None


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
        ["tar", "-xzf", tarball, "-C", destination, "--strip-components=1", "--no-same-owner"],
        capture_output=True,
        text=True,
    )
    if result.returncode:
        raise PazzError(f"could not unpack {tarball}: {result.stderr.strip()}")
