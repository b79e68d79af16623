"""A folder of figures, CSV tables and one self-contained HTML page."""

import base64
import io
import os
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tl_bandit_envs.files import replacing
from tl_bandit_envs.tables.formats.writing import write_csv
from tl_bandit_lab.output.text import Section, Table, panel_table
from tl_bandit_lab.studies.plans.plan import Layout
from tl_bandit_lab.studies.results.figures import draw_panels
from tl_bandit_lab.studies.results.plots import save_figure
from tl_bandit_lab.studies.results.series import Series

_PANELS_A_FIGURE = 12
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem; color: #1b1b1b }
img { max-width: 100%; max-height: 80rem } pre { overflow-x: auto; background: #f4f4f4; padding: .7rem }
.wide { overflow-x: auto } table { border-collapse: collapse; margin: .6rem 0 1rem } summary { cursor: pointer }
th, td { padding: .2rem .45rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.figure { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums } .warning { color: #a33 }
"""


class Contents(NamedTuple):
    layout: Layout
    panels: list[list[Series]]
    tables: dict[str, pd.DataFrame]  # each becomes a CSV file
    sections: list[Section]
    caveats: list[str]
    missing: int
    failures: str
    versions: list[dict[str, str]]


def write_report(results: Contents, folder: str | os.PathLike[str]) -> Path:
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    tables = results.tables | {section.name: section.frame for section in results.sections}
    body = list(_preamble(results))
    for section in results.sections:
        body += [
            f"<h2>{section.title}</h2><p>{escape(section.note)}</p>",
            html_table(section.table, len(section.table[0])),
        ]
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")

    summaries, differences = (dict(list(tables[name].groupby("env"))) for name in ("summary", "differences"))
    for stem, panels in _figures(results):
        picture = base64.b64encode(_save(panels, folder, stem)).decode()
        body.append(f'<h2>{stem}</h2><img alt="{stem}; its figures follow" src="data:image/png;base64,{picture}">')
        for name in (panel[0].panel for panel in panels):
            body += [f"<h3>{escape(name)}</h3>", html_table(panel_table(summaries[name]))]
            if name in differences:
                paired = html_table(panel_table(differences[name]))
                body.append(f"<details><summary>Paired differences</summary>{paired}</details>")
    for versions in results.versions:
        body.append(f"<p><small>Run with {escape(', '.join(map(' '.join, versions.items())))}.</small></p>")
    return write_page(folder / "report.html", results.layout["title"], body)


def write_page(path: Path, title: str, body: list[str]) -> Path:
    """`body` is HTML, and `title` plain text."""
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    start = f'<!doctype html><html lang="en">{head}<title>{escape(title)}</title><style>{_STYLE}</style>'
    with replacing(path) as file:
        file.write(
            "\n".join([start, f"<h1>{escape(title)}</h1>", *body, "</html>\n"]).encode(errors="backslashreplace")
        )
    return path


def _preamble(results: Contents) -> Iterator[str]:
    trials, seed = results.layout["trials"], results.layout["seed"]
    yield (
        f"<p>{trials:,} trials a setting, from seed {seed:d}. Within a trial, all agents meet the same problem, "
        "contexts and noise. Bands and intervals are 95% Student intervals over the trials.</p>"
    )
    for caveat in results.caveats:
        yield f'<p class="warning">{escape(caveat)}</p>'
    if missing := results.missing:
        yield f'<p class="warning">{missing:,} trials have not run yet. Run the study again to finish it.</p>'
    if failures := results.failures:
        yield f'<h2 class="warning">Failures</h2><p>The means leave failed trials out.</p><pre>{escape(failures)}</pre>'


def _figures(results: Contents) -> Iterator[tuple[str, list[list[Series]]]]:
    """Each figure's file name and panels."""
    grouped: dict[str, list[list[Series]]] = {}
    for described, panel in zip(results.layout["panels"], results.panels, strict=True):
        grouped.setdefault(re.sub(r"[^a-z0-9]+", "-", described["figure"]), []).append(panel)
    for stem, panels in grouped.items():
        for page, start in enumerate(range(0, len(panels), _PANELS_A_FIGURE), start=1):
            yield stem if page == 1 else f"{stem}-{page}", panels[start : start + _PANELS_A_FIGURE]


def _save(panels: list[list[Series]], folder: Path, stem: str) -> bytes:
    """Write the PDF and the PNG, and give the PNG."""
    figure = draw_panels(panels)
    for kind in ("pdf", "png"):
        save_figure(figure, picture := io.BytesIO(), kind)
        with replacing(folder / f"{stem}.{kind}") as file:
            file.write(picture.getvalue())
    return picture.getvalue()


def html_table(table: Table, text_columns: int | None = None) -> str:
    first_figure = text_columns or table[0].index("trials")

    def row(cells: list[str], tag: str) -> str:
        tags = [tag] * first_figure + [f'{tag} class="figure"'] * len(cells)
        return (
            f"<tr>{''.join(f'<{start}>{escape(cell)}</{tag}>' for start, cell in zip(tags, cells, strict=False))}</tr>"
        )

    rows = row(table[0], "th") + "".join(row(cells, "td") for cells in table[1:])
    return f'<div class="wide"><table>{rows}</table></div>'
