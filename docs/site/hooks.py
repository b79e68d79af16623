"""The pages are written to read well in a clone. This adds what only the site has: the files outside docs/ that they
link to, the docstrings, and their mathematics as pictures, which need neither a network nor a font."""

import html
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import ziamath
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!https?:)([^)#]+)")
PLACES = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "CONTRIBUTING.md"}
DOCUMENTED = ("tl_bandit_envs", "agents", "tl_bandit_lab", "tl_bandit_lab.benchmark.run.benchmark")
MATHS = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
POINTS_AN_EM = 20
_sources = {}

ziamath.config.svg2 = False  # or the formulas of a page would share their glyphs' ids
ziamath.config.precision = 2


def place_of(path):
    if DOCS in path.parents:
        return path.relative_to(DOCS).as_posix()
    return PLACES.get(path) or f"files/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def page_of(path):
    if path.suffix == ".md":
        return path.read_text("utf-8")
    title = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.suffix == ".ipynb":
        return title + "`tl-bandit course` copies this notebook. Open it in Jupyter.\n"
    files = sorted(path.glob("*.toml")) if path.is_dir() else [path]
    return title + "".join(
        f'````{file.suffix[1:]} title="{file.name}"\n{file.read_text("utf-8")}````\n\n' for file in files
    )


def linked_from(page):
    paths = [(page.parent / link).resolve() for link in LINK.findall(page.read_text("utf-8"))]
    for path in paths:
        if not path.exists():
            raise PluginError(f"{page.relative_to(ROOT)} links to {path}, which does not exist")
    return paths


def on_files(files, config):
    waiting = [*PLACES, *DOCS.glob("*.md")]
    _sources.clear()
    while waiting:
        if (place := place_of(path := waiting.pop())) in _sources:
            continue
        _sources[place] = path
        if DOCS not in path.parents:
            files.append(File.generated(config, place, content=page_of(path)))
        if path.suffix == ".md":
            waiting += linked_from(path)
    return files


def on_page_markdown(markdown, page, **_):
    source, here = _sources[page.file.src_uri], Path(page.file.src_uri).parent

    def moved(link):
        return Path(os.path.relpath(place_of((source.parent / link[1]).resolve()), here)).as_posix()

    if source == DOCS / "reference.md":
        markdown += "".join(f"\n::: {name}\n" for name in DOCUMENTED)
    return LINK.sub(moved, markdown) if source.suffix == ".md" else markdown


def on_page_content(content, **_):
    return MATHS.sub(lambda found: typeset(html.unescape(found[2]), tag=found[1]), content)


def typeset(latex, tag):
    picture = ziamath.Latex(latex, size=POINTS_AN_EM, inline=tag == "span", margin=0).svgxml()
    _, top, width, height = (float(each) / POINTS_AN_EM for each in picture.get("viewBox").split())
    picture.set("style", f"width: {width:.2f}em; height: {height:.2f}em; vertical-align: {-top - height:.2f}em")
    svg = ElementTree.tostring(picture, encoding="unicode")
    return f'<{tag} class="maths" role="img" aria-label="{html.escape(latex)}">{svg}</{tag}>'
