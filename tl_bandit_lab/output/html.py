"""Self-contained HTML pages. Whatever a cell or a title holds stays text."""

from html import escape
from pathlib import Path

from tl_bandit_envs.files import replacing
from tl_bandit_lab.output.text import Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; color: #1b1b1b }
img { max-width: 100%; max-height: 80rem } pre { overflow-x: auto; background: #f4f4f4; padding: .7rem }
.wide { overflow-x: auto } table { border-collapse: collapse; margin: .6rem 0 1rem } summary { cursor: pointer }
th, td { padding: .2rem .45rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.figure { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums } .warning { color: #a33 }
"""


def write_page(path: Path, title: str, body: list[str]) -> Path:
    """`body` is HTML, and `title` plain text."""
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    start = f'<!doctype html><html lang="en">{head}<title>{escape(title)}</title><style>{_STYLE}</style>'
    with replacing(path) as file:
        file.write(
            "\n".join([start, f"<h1>{escape(title)}</h1>", *body, "</html>\n"]).encode(errors="backslashreplace")
        )
    return path


def html_table(table: Table, text_columns: int) -> str:
    """The later columns hold figures."""

    def row(cells: list[str], tag: str) -> str:
        tags = [tag] * text_columns + [f'{tag} class="figure"'] * len(cells)
        return (
            f"<tr>{''.join(f'<{start}>{escape(cell)}</{tag}>' for start, cell in zip(tags, cells, strict=False))}</tr>"
        )

    rows = row(table[0], "th") + "".join(row(cells, "td") for cells in table[1:])
    return f'<div class="wide"><table>{rows}</table></div>'
