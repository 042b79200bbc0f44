"""The folder command's contact sheet, as a file."""

import warnings
from pathlib import Path

from fairselect import FairCoverSelector, plot

_MOST_SHOWN_PER_GROUP = 100


def save_sheet(selector: FairCoverSelector, paths: list[Path], sheet: Path) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")  # No window is wanted, and there may be no screen.
    shown = min(max(selector.group_counts_.values()), _MOST_SHOWN_PER_GROUP)
    columns = 6 if shown <= 24 else 10
    plot.contact_sheet(selector, paths, columns=columns, max_per_group=shown, file_names=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # One for each letter; the list has the names.
        pyplot.savefig(sheet, dpi=130, bbox_inches="tight")
    pyplot.close()
