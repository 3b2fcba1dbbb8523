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
    """Returns the page, and the folder that has its figures as PDF and PNG."""
    out = out or source.with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is HTML. Give a name that ends in .html.")
    folder, shown = out.with_name(f"{out.stem}-figures"), []
    with style.styled():
        page = run_page(Record(source)) if is_record(source) else sweep_page(source)
        for path in (
            out,
            *(folder / f"{p.name}{s}" for p in page.plates for s in (".png", ".pdf")),
        ):
            refuse_existing(path, overwrite)
        for plate in page.plates:
            png, _ = style.save(plate.figure, folder / plate.name, (".png", ".pdf"), overwrite)
            shown.append((plate, base64.b64encode(png.read_bytes()).decode()))
    text = (files("launch") / "ui" / "report" / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(text)
    with new_file(out, overwrite) as draft:
        html = template.render(page=page, plates=shown, version=__version__)
        draft.write_text(html, encoding="utf-8", errors="replace")
    return out, folder
