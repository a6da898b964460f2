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
    # No digest of the release is pinned here, and unchecked code is never built.
    sha256 = os.environ.get("PAZZ_OVS_SHA256")
    if not sha256:
        raise PazzError(
            f"no Open vSwitch {VERSION} source found: {_OTHER_SOURCES}, "
            f"or set PAZZ_OVS_SHA256 to the SHA-256 of {RELEASE_URL} to have it downloaded"
        )
    _extract(download(RELEASE_URL, sha256), destination)
    return RELEASE_URL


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
