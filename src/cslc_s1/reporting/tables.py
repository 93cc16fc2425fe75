"""CSV that a spreadsheet opens without running anything, and JSON that any parser reads."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from cslc_s1.io.atomic import publishing

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows as UTF-8 CSV. None, NaN and a missing key give an empty cell.

    Floats are not rounded. Text that a spreadsheet would take for a formula gets an apostrophe in
    front.
    """
    with (
        publishing(path) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_json(path: Path, document: Any) -> None:
    """Write a document as JSON, converted by `plain`."""
    with publishing(path) as draft:
        draft.write_text(json.dumps(plain(document), indent=2) + "\n", encoding="utf-8")


def plain(value: Any) -> Any:
    """Return a value in JSON's own types: dataclasses as objects, times as text, NaN as null."""
    return json.loads(to_json(value, inf_nan_mode="null", fallback=_as_json_type))


def _as_json_type(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, bool):
        return str(value).lower()
    is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
