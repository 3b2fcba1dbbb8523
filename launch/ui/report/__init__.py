"""A run or a sweep as one HTML file that needs nothing else."""

import base64
from importlib.resources import files
from pathlib import Path

import jinja2

from launch.outputs import new_file, refuse_existing
from launch.results.figures import style
from launch.results.record.reader import Record
from launch.results.record.schema import is_record
from launch.system.version import __version__
from launch.ui.report.run import run_page
from launch.ui.report.sweep import sweep_page
from netem import InputError


def write_report(source: Path, out: Path | None, overwrite: bool) -> tuple[Path, Path]:
    """Write a report. Return its page, and the folder that has its figures as PDF and PNG.

    Args:
        source: A run's record, or a sweep's table.
        out: The page's file. The default is `source` with the suffix .html.
        overwrite: Whether to replace files that exist.
    """
    if source.is_dir():
        raise InputError(f"{source} is a folder. Give a run's record, or a sweep's table.")
    out = out or source.with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is HTML. Give a name that ends in .html.")
    folder = out.with_name(f"{out.stem}-figures")
    suffixes = (".png", ".pdf")
    embedded = []
    with style.styled():
        page = run_page(Record(source)) if is_record(source) else sweep_page(source)
        refuse_existing(out, overwrite)
        for figure in page.figures:
            for suffix in suffixes:
                refuse_existing(folder / f"{figure.name}{suffix}", overwrite)
        for figure in page.figures:
            png, _ = style.save(figure.figure, folder / figure.name, suffixes, overwrite)
            embedded.append((figure, base64.b64encode(png.read_bytes()).decode()))
    text = (files("launch") / "ui" / "report" / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(text)
    with new_file(out, overwrite) as draft:
        html = template.render(page=page, figures=embedded, version=__version__)
        draft.write_text(html, encoding="utf-8", errors="replace")
    return out, folder
