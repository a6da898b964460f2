"""Writing a figure to a file."""

from __future__ import annotations

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from pazz.errors import InputError
from pazz.files import replacing

FORMATS = (".svg", ".png", ".pdf")


def require_picture_name(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"a picture's name ends in one of {', '.join(FORMATS)}", path)


def save_picture(figure: Figure, path: Path, is_cropped: bool) -> None:
    with replacing(path) as draft, rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        figure.savefig(draft, dpi=130, bbox_inches="tight" if is_cropped else None)
