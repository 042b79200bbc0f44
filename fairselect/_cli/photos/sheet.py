"""The folder command's contact sheet, as a file."""

import warnings
from pathlib import Path

from fairselect import FairCoverSelector, plot

_MOST_SHOWN_PER_GROUP = 100
_DOTS_PER_INCH = 130


def has_sheets_resolution(path: Path) -> bool:
    """No camera uses it, so it tells an earlier run's sheet from a photo."""
    from PIL import Image

    with Image.open(path) as picture:
        return round(picture.info.get("dpi", (0, 0))[0]) == _DOTS_PER_INCH


def save_sheet(selector: FairCoverSelector, paths: list[Path], sheet: Path) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")  # No window is wanted, and there may be no screen.
    shown = min(max(selector.group_counts_.values()), _MOST_SHOWN_PER_GROUP)
    columns = 6 if shown <= 24 else 10
    plot.contact_sheet(selector, paths, columns=columns, max_per_group=shown, file_names=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # One for each letter; the list has the names.
        pyplot.savefig(sheet, dpi=_DOTS_PER_INCH, bbox_inches="tight")
    pyplot.close()
