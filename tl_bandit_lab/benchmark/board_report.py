"""A board as a folder: one self-contained page, its picture, and its tables."""

import base64
import io
from html import escape
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from tl_bandit_envs.files import replacing
from tl_bandit_envs.tables import write_csv
from tl_bandit_lab.benchmark.suite import Suite
from tl_bandit_lab.output.figures import save_figure
from tl_bandit_lab.output.html import html_table, write_page
from tl_bandit_lab.output.text import Table

_SECTIONS = {
    "score": ("Scores", "With 95% intervals. Seconds are a trial's median; all but yours are from another machine."),
    "log": (
        "What the log was worth",
        "The score with the log less the score without it, paired by trial. Tuned rivals were tuned for each. Yours "
        "keep their settings, so if those suit the log, it seems worth more than it is.",
    ),
    "rank": ("Ranks", "From the best to the worst that the paired 95% intervals against each other agent leave open."),
}


class Contents(NamedTuple):
    suite: Suite
    frames: dict[str, pd.DataFrame]  # each becomes a CSV file
    tables: dict[str, Table]  # by measure
    latex: str
    figure: Figure
    summaries: list[str]
    notes: list[str]
    failures: str


def write_report(board: Contents, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in board.frames.items():
        write_csv(table.drop(columns="key", errors="ignore"), folder / f"{name}.csv")
    figure, files = board.figure, {"tex": f"{board.latex}\n".encode()}
    for kind in ("pdf", "png"):
        save_figure(figure, picture := io.BytesIO(), kind)
        files[kind] = picture.getvalue()
    for kind, content in files.items():
        with replacing(folder / f"scores.{kind}") as file:
            file.write(content)

    suite, picture_text = board.suite, base64.b64encode(files["png"]).decode()
    body = [f"<p><b>{escape(sentence)}</b></p>" for sentence in board.summaries]
    body += [f'<p class="warning">{escape(note)}</p>' for note in board.notes]
    body.append(f'<img alt="Every agent by family; the figures follow" src="data:image/png;base64,{picture_text}">')
    for measure, (heading, about) in _SECTIONS.items():
        body += [f"<h2>{heading}</h2><p>{escape(about)}</p>", html_table(board.tables[measure], 1)]
    families = [["family", "question"], *map(list, suite.questions.items())]
    body += [
        f"<h2>The families</h2><p>{suite.trials} trials an env, from seed {suite.seed}.</p>",
        html_table(families, 2),
    ]
    if board.failures:
        body.append(f'<h2 class="warning">Failures</h2><pre>{escape(board.failures)}</pre>')
    return write_page(folder / "report.html", suite.title, body)
