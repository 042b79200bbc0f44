"""What a purpose hands back to be written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fairselect._cli.files.table_file import Cells
from fairselect._report.page.markup import Markup
from fairselect._report.report import Report, report_of
from fairselect._utils.arrays import Array


@dataclass(frozen=True)
class Outcome:
    ranking: Array
    """Positions of the rows to write, the most useful first."""
    report: Report
    added_columns: Cells = field(default_factory=dict)
    """Cells to write beside those rows, in the input's order."""
    sections: Sequence[Markup] = ()
    """More parts of the page."""
    other_files: dict[Path, Callable[[Path], None]] = field(default_factory=dict)
    """For each further result, a function that writes its draft."""

    @classmethod
    def of(cls, selector: Any, **more: Any) -> "Outcome":
        """For a selector that was fitted on all rows."""
        return cls(getattr(selector, "ranking_", selector.indices_), report_of(selector), **more)
