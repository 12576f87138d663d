"""A study on disk. Every file bears its name, so that studies can share a folder."""

from pathlib import Path

from reservoir_model.files.results import write_results
from reservoir_model.files.text import write_text

from .findings import Report
from .page import page


def save(report: Report, folder: Path) -> None:
    """Write STUDY.html, each table as STUDY_NAME.csv, and STUDY.json, which lists them."""
    findings = report.findings
    tables = {f"{report.study}_{table.name}": table for table in findings.tables}
    manifest = {
        "study": report.study,
        "title": findings.title,
        "source": findings.source,
        "synthetic": findings.synthetic,
        "full": report.sizes == report.full_sizes,
        "sizes": report.sizes,
        "full_sizes": report.full_sizes,
        "caveats": report.caveats,
        "seconds": report.seconds,
        "page": f"{report.study}.html",
        "tables": [
            {"file": f"{name}.csv", "title": table.title, "note": table.note}
            for name, table in tables.items()
        ],
    }
    write_text(folder / f"{report.study}.html", page(report))
    frames = {name: table.frame for name, table in tables.items()}
    write_results(folder, manifest, frames, report.study)
