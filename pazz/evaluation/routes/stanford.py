"""Finding the Stanford data: in a folder that the user names, in the cache, or by download."""

from __future__ import annotations

import hashlib
import http.client
import os
import urllib.request
import warnings
from pathlib import Path

from pazz.errors import InputError, PazzWarning
from pazz.files import replacing
from pazz.locations import cache_dir, shipped
from pazz.yaml_file import read_yaml

_MAX_BYTES = 1 << 20
_TIMEOUT = 20


def stanford_files(source: Path | None = None) -> list[Path] | None:
    """The route tables, checked; or None, with a warning, if they cannot be had."""
    listing = source or shipped("configs") / "stanford-derived" / "source.yaml"
    return _published(
        listing, "stanford", "no Stanford tables ({}); going on with SYNTHETIC tables"
    )


def backbone_files(source: Path | None = None) -> list[Path] | None:
    """The same for the backbone's links, VLANs and updates, which may lie beside the tables."""
    listing = source or shipped("configs") / "stanford-derived" / "backbone.yaml"
    tables = os.environ.get("PAZZ_STANFORD_DIR")
    beside = Path(os.path.abspath(tables)).parent / "stanford-backbone" if tables else None
    return _published(listing, "backbone", "no Stanford backbone ({}); it is left out", beside)


def _published(
    source: Path, kind: str, lacking: str, copy: Path | None = None
) -> list[Path] | None:
    listing, variable = read_yaml(source).plain(), f"PAZZ_{kind.upper()}"
    checksums: dict[str, str] = listing["sha256"]
    if chosen := os.environ.get(f"{variable}_DIR"):
        for name, checksum in checksums.items():
            if not _is_intact(path := Path(chosen) / name, checksum):
                problem = "differs from the published file" if path.exists() else "is missing"
                raise InputError(f"{problem}; correct or unset {variable}_DIR", path)
        return [Path(chosen) / name for name in checksums]
    is_copied = copy and all(
        _is_intact(copy / name, checksum) for name, checksum in checksums.items()
    )
    folder = copy if copy and is_copied else cache_dir() / kind
    address = os.environ.get(f"{variable}_URL", listing["url"]).rstrip("/")
    for name, checksum in checksums.items():
        try:
            if not _is_intact(folder / name, checksum):
                _download(f"{address}/{name}", folder / name, checksum)
        except (OSError, ValueError, http.client.HTTPException) as error:
            advice = f". Set {variable}_DIR to a folder of the real files to use them"
            warnings.warn(lacking.format(f"{name}: {error}") + advice, PazzWarning, stacklevel=2)
            return None
    return [folder / name for name in checksums]


def _is_intact(path: Path, checksum: str) -> bool:
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == checksum


def _download(url: str, path: Path, checksum: str) -> None:
    with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
        data = response.read(_MAX_BYTES)
    if hashlib.sha256(data).hexdigest() != checksum:
        raise ValueError("the download has the wrong checksum")
    with replacing(path) as draft:
        draft.write_bytes(data)
