"""This process's memory. `getrusage` will not do: its peak carries over from the parent."""

from pathlib import Path


def resident_megabytes() -> float:
    return _status("VmRSS")


def peak_megabytes() -> float:
    return _status("VmHWM")


def _status(key: str) -> float:
    kibibytes = Path("/proc/self/status").read_text().partition(f"{key}:")[2].split()[0]
    return int(kibibytes) * 1024 / 1e6
