"""What ``python -m fairselect FOLDER`` does."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

from fairselect import FairCoverSelector
from fairselect._estimators.request import check_request
from fairselect.vision._folder import list_images

_SHEET_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


def summarise_folder(
    folder: str | os.PathLike[str],
    n_samples: int,
    *,
    sheet: str | os.PathLike[str] = "contact_sheet.png",
    shares: Any = "proportional",
    objective: Any = "facility_location",
    cache: str | os.PathLike[str] | None = None,
    skip_damaged: bool = False,
    weights: Any = None,
) -> None:
    """Print the chosen files, most useful first, and the report; save a contact sheet.

    ``weights=None`` means the embedder's default. Bad input raises ValueError or OSError.
    """
    sheet = Path(sheet).expanduser()
    _check_sheet(sheet)
    paths, labels = _without_sheet(*list_images(folder, skip_damaged=skip_damaged), sheet)
    if n_samples >= len(paths):
        if n_samples > len(paths):
            warnings.warn(f"Asked for {n_samples:,} images of {len(paths):,}, so all are chosen.", stacklevel=2)
        n_samples, shares = len(paths), "proportional"
    selector = FairCoverSelector(objective, n_samples=n_samples, shares=shares)
    check_request(selector, len(paths), groups=labels)

    # These come after the quick checks because they take seconds, and before the work as one may be missing.
    from fairselect._cli.sheet import save_sheet
    from fairselect.vision._decode import UnreadableImage
    from fairselect.vision._embedder import ResNet18Embedder

    embedder = ResNet18Embedder(cache=cache) if weights is None else ResNet18Embedder(weights, cache=cache)
    try:
        features = embedder.transform(paths)
    except UnreadableImage as error:  # Its cause is the same message without the advice for Python code.
        raise ValueError(f"{error.__cause__} Add --skip-damaged to go on without such files.") from error
    selector.fit(features, groups=labels)

    save_sheet(selector, paths, sheet)
    for position in selector.ranking_:
        _say(str(paths[position]))
    _say(f"\n{selector.report()}\n\nContact sheet: {sheet}")


def _check_sheet(sheet: Path) -> None:
    if sheet.suffix.lower() not in _SHEET_FORMATS:
        raise ValueError(f"The contact sheet's name must end in {', '.join(_SHEET_FORMATS)}; got '{sheet}'.")
    if not sheet.parent.is_dir():
        raise FileNotFoundError(f"There is no folder '{sheet.parent}' for the contact sheet. Make it first.")
    if sheet.is_dir() or not os.access(sheet if sheet.exists() else sheet.parent, os.W_OK):
        raise PermissionError(f"Cannot write the contact sheet to '{sheet}'. Give another path with --sheet.")


def _without_sheet(paths: list[Path], labels: list[str] | None, sheet: Path) -> tuple[list[Path], list[str] | None]:
    """An earlier run may have left its sheet among the photos."""
    kept = [at for at, path in enumerate(paths) if path.name != sheet.name or path.resolve() != sheet.resolve()]
    if not kept:
        raise ValueError(f"The only image is the contact sheet '{sheet}'. Give a folder of photos.")
    return [paths[at] for at in kept], None if labels is None else [labels[at] for at in kept]


def _say(text: str) -> None:
    """Print, with escapes for the letters of a file name that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
