"""Saving a Matplotlib figure."""

import os
import warnings
from typing import IO

import matplotlib
from matplotlib.figure import Figure


def save_figure(
    figure: Figure, path: str | os.PathLike[str] | IO[bytes], format: str | None = None, dpi: int = 150
) -> None:
    # Journals refuse Type 3 fonts. A name in a script that the font lacks is no reason to warn.
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(os.fspath(path) if isinstance(path, os.PathLike) else path, dpi=dpi, format=format)
