"""A study on disk. Every file bears its name, so that studies can share a folder."""

from pathlib import Path

from reservoir_model.files.results import Record, write_record

from .findings import Report
from .page import page


def save(report: Report, folder: Path, *, overwrite: bool = False) -> None:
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
    record = Record(report.study, manifest, {name: table.frame for name, table in tables.items()})
    write_record(folder, record, {f"{report.study}.html": page(report)}, overwrite=overwrite)
