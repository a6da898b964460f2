"""Reading text as people save it, and writing it so that a crash leaves no half of it."""

from __future__ import annotations

import codecs
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pazz.errors import InputError

MAX_FILE_BYTES = 512 << 20
MAX_LINES = 5_000_000
MAX_LINE_CHARACTERS = 100_000

_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=.([\w-]+)")
_ROOT_PROMPT = re.compile(r"(?:\(\S+\) )?(?:\[?[\w.-]+@[^=,]+|\w*sh-[\d.]+)")
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[mKhl]")


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES, is_xml: bool = False) -> str:
    """The file's text with `\\n` line ends, whatever its encoding and line ends were."""
    try:
        with path.open("rb") as file:
            data = b"" if (size := path.stat().st_size) > max_bytes else file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}", path) from None
    except ValueError:
        raise InputError(f"{str(path)!r} is no file name") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"larger than the limit of {max_bytes >> 20} MiB", path)
    text = _decode(data, path, is_xml).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError("not a text file: it holds a NUL byte", path, line)
    # Joined files carry marks in the middle; word processors and terminals add the rest.
    text = (
        text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ").removesuffix("\x1a")
    )
    return _COLOUR.sub("", text)


def _decode(data: bytes, path: Path, is_xml: bool) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32, with or without a mark, or what an XML file declares."""
    declared = _XML_DECLARATION.match(data) if is_xml else None
    encoding = declared[1].decode() if declared else json.detect_encoding(data)
    errors = "pazz-windows" if encoding.startswith("utf-8") and not is_xml else "strict"
    try:
        return data.decode(encoding, errors)
    except LookupError:
        raise InputError(f"the encoding {encoding} is unknown", path, 1) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"not valid {encoding}; save it as UTF-8", path, line) from None


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Reads bytes that are no UTF-8 as Windows does, so that files saved there still load."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("pazz-windows", _as_windows_text)


def content_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines, stripped, without `#` comments and blank lines."""
    for number, raw in enumerate(read_lines(path), 1):
        line, _, comment = raw.partition("#")
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(f"past the limit of {MAX_LINE_CHARACTERS:,} characters", path, number)
        if line := line.strip():
            # What follows root's prompt is a command, which must not vanish as a comment.
            yield number, raw.strip() if comment and _ROOT_PROMPT.fullmatch(line) else line


def read_lines(path: Path, max_lines: int = MAX_LINES) -> list[str]:
    text = read_text(path)
    if text.count("\n") > max_lines:
        raise InputError(f"past the limit of {max_lines:,} lines", path)
    return text.split("\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name for a file or folder, which becomes `path` if the block succeeds."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}", path) from None
    try:
        yield staging / path.name
        if path.is_dir() and (staging / path.name).is_dir():
            os.replace(path, staging / f"{path.name}.old")
        os.replace(staging / path.name, path)
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}", path) from None
    finally:
        shutil.rmtree(staging)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
