"""The results as tables for the terminal, and as CSV and JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

from rich import box
from rich.table import Table

from .._files import write_csv, write_text
from .._runner.run import Json
from .results import Result, Timing

FORMAT = 1


def heading(machine: Json) -> str:
    libraries = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    return f"{machine['processor']}, {machine['system']}, cores: {machine['cores']}\n{libraries}\n"


def table(row: str, result: Result) -> Table:
    remarks = [f"Skipped {name}: {reason}." for name, reason in result.skipped.items()]
    if (best := result.best_peer) and (ratio := result.ratio(best)):
        remarks.insert(0, f"{_figure(ratio)}x the speed of the best peer, {best.name}.")
    shown = Table(
        title=f"{row}: {result.title}",
        caption="\n".join([*remarks, ""]) if remarks else None,
        title_justify="left",
        title_style="bold",
        caption_justify="left",
        caption_style="none",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        min_width=72,
    )
    timings = result.timings
    columns = {
        "": [each.name for each in timings],
        result.unit: [_figure(each.median) for each in timings],
        "Ratio": [_figure(result.ratio(each)) for each in timings],
        "First call, s": [_figure(each.first_call_seconds) for each in timings],
        "Peak MB": [_figure(each.peak_megabytes) for each in timings],
        "Note": [each.note for each in timings],
    }
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    for name in filled:
        shown.add_column(name, justify="left" if name in ("", "Note") else "right")
    for cells in zip(*filled.values(), strict=True):
        shown.add_row(*cells)
    return shown


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    if math.isinf(value):
        return "never"
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def unused_path(folder: Path, stem: str) -> Path:
    """The first of STEM-1.json, STEM-2.json... that is free, so that no run replaces another."""
    paths = (folder / f"{stem}-{number}.json" for number in count(1))
    return next(path for path in paths if not (path.exists() or path.with_suffix(".csv").exists()))


def write_data(path: Path, machine: Json, by_row: Mapping[str, Sequence[Result]]) -> None:
    """Write JSON to `path`, and beside it a CSV with all but the machine and the samples."""
    records = [
        record
        for row, results in by_row.items()
        for result in results
        for record in _records(row, result)
    ]
    document = {"format": FORMAT, "machine": machine, "timings": records}
    write_text(path, json.dumps(document, indent=1, allow_nan=False))
    header = [name for name in records[0] if name != "samples"]
    lines = ([FORMAT, *map(record.get, header)] for record in records)
    write_csv(path.with_suffix(".csv"), ["format", *header], lines)


def _records(row: str, result: Result) -> list[Json]:
    def record(timing: Timing) -> Json:
        return {
            "row": row,
            "work": result.title,
            "name": timing.name,
            "is_peer": timing.is_peer,
            "is_best_peer": timing is result.best_peer,
            "unit": result.unit,
            "median": _finite(timing.median) if timing.samples else None,
            "ratio": result.ratio(timing) if timing.samples else None,
            "first_call_seconds": timing.first_call_seconds,
            "peak_megabytes": timing.peak_megabytes,
            "note": timing.note,
            "samples": list(map(_finite, timing.samples)),
        }

    skipped = [
        Timing(name, [], is_peer=True, note=f"skipped: {reason}")
        for name, reason in result.skipped.items()
    ]
    return [record(timing) for timing in (*result.timings, *skipped)]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
