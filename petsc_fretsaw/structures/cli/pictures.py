"""Saving figures."""

from pathlib import Path
from typing import Any

from ...errors import FretsawError
from ...runtime.extras import require
from ..files.results import replacing


def check_picture(path: Path) -> None:
    known = require("matplotlib.backend_bases").FigureCanvasBase.get_supported_filetypes()
    if path.suffix.lower()[1:] not in known:
        raise FretsawError(
            f"cannot tell the picture format of {path}: end it in .png, .svg or .pdf"
        )


def save_picture(figure: Any, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)
