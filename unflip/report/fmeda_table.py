"""The FMEDA table as CSV and as a workbook, from a result's JSON."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from ..hdl.host.markup import legible
from ..results.fmeda import DISCLAIMER
from ..results.upsets import OUTCOMES

Data = dict[str, Any]
Cell = str | int | float | None

# The columns that have an interval: a key of a row, and that of the value within it.
_ESTIMATES = (
    *((name, "share") for name in (*OUTCOMES, "diagnostic_coverage")),
    ("failed_fit", "fit"),
    ("residual_fit", "fit"),
)
_PLAIN = ("kind", "bits", "upsets", "raw_fit")
_PERCENT = "0.00%"

METRICS = {
    "spfm": ("Single-point fault metric", "1 - failed - latent"),
    "spfm_at_best": ("The same, if no latent upset ever fails", "1 - failed"),
    "lfm": ("Latent fault metric", "1 - latent / (1 - failed)"),
}
MEANINGS = {
    "failed": "A compared output was wrong, with no alarm by then. A single-point or residual "
    "fault.",
    "detected": "An alarm rose no later than the first wrong output, if there was one. A detected "
    "multiple-point fault, provided that the system acts on the alarm in time.",
    "latent": "At the workload's end the state was still wrong, with no wrong output and no alarm. "
    "It may yet fail, so each metric takes its own worst case: a residual fault for the "
    "single-point metric, and a latent multiple-point fault for the latent one.",
    "masked": "The state became right again, with no wrong output and no alarm. A safe fault, "
    "under this workload.",
    "diagnostic_coverage": "Of the dangerous upsets, the share that were detected. Dangerous are "
    "those that gave a wrong output, and the latent ones. It is blank if no output was wrong.",
    "raw_fit": "Upsets in 1e9 hours. The rates are blank without --upset-rate and --clock.",
    "failed_fit": "raw_fit x failed",
    "residual_fit": "raw_fit x (failed + latent)",
}


def _table(data: Data, parts: Sequence[Data], names: Sequence[str]) -> list[list[Cell]]:
    """The header, and a row for each part. `names` are the columns that say which it is."""
    header: list[Cell] = [*names, *_PLAIN]
    for name, _ in _ESTIMATES:
        header += [name, f"{name}_low", f"{name}_high"]
    rows = [header]
    for part in parts:
        module = "total" if part["kind"] == "all" else part["module"] or data["design"]
        row = [module, *(part[name] for name in (*names[1:], *_PLAIN))]
        for name, value in _ESTIMATES:
            row += _with_interval(part[name], value)
        rows.append(row)
    return rows


def _with_interval(estimate: Data | None, value: str) -> list[Cell]:
    return [estimate[value], *estimate["ci"]] if estimate else [None] * 3


def _modules(data: Data) -> list[list[Cell]]:
    return _table(data, [*data["fmeda"]["modules"], data["fmeda"]["total"]], ["module"])


def as_csv(data: Data) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_modules(data))
    return text.getvalue()


def _summary(data: Data) -> list[list[Cell]]:
    intervals = "Every upset was tried, so each interval is one point."
    if data["method"] != "exact":
        intervals = (
            f"Sampled with seed {data['seed']}; each at {data['confidence']:.1%} confidence."
        )
    rows: list[list[Cell]] = [["metric", "meaning", "value", "low", "high"]]
    for key, (title, formula) in METRICS.items():
        rows.append([title, formula, *_with_interval(data["fmeda"][key], "share")])
    notes = [
        ("Scope", DISCLAIMER),
        ("Design", f"{data['design']}, scheme {data['scheme']}"),
        ("Workload", data["workload"]),
        ("Outputs compared", ", ".join(data["outputs"])),
        ("Alarms", ", ".join(data["alarms"]) or "none"),
        ("Intervals", intervals),
        *(("Leaves out", part) for part in data.get("leaves_out", ())),
        *(("Warning", warning) for warning in data["warnings"]),
        *MEANINGS.items(),
    ]
    return [*rows, [], *([label, text] for label, text in notes)]


def as_xlsx(data: Data) -> bytes:
    """Sheets of the modules, the registers, and the metrics with all that they assume."""
    # It is slow to import.
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    book.remove(book.worksheets[0])
    registers = _table(data, data["fmeda"]["registers"], ["module", "register"])
    for title, rows in (
        ("Modules", _modules(data)),
        ("Registers", registers),
        ("Metrics", _summary(data)),
    ):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([legible(cell) if isinstance(cell, str) else cell for cell in row])
        sheet.freeze_panes = "B2"
        for heading, *cells in sheet.columns:
            heading.font = Font(bold=True)
            longest = len(heading.value)
            for cell in cells:
                if isinstance(cell.value, str):
                    # A name that starts with = is no formula.
                    cell.data_type = "s"
                    longest = max(longest, len(cell.value))
                else:
                    cell.number_format = _number_format(heading.value)
                if title == "Metrics":
                    cell.alignment = Alignment(wrap_text=True, vertical="top")
            sheet.column_dimensions[heading.column_letter].width = min(max(longest + 2, 11), 90)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _number_format(column: str) -> str:
    if column in ("bits", "upsets"):
        return "#,##0"
    return "0.000E+00" if "_fit" in column else _PERCENT
