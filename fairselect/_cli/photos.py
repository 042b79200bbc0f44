"""What ``fairselect FOLDER`` does."""

import os
import warnings
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fairselect._cli.console import say
from fairselect._cli.copies import CopyFinder, check_destination, copy_photos
from fairselect._cli.options import DEFAULT_PHOTOS, Options
from fairselect._cli.outputs import as_path, check_outputs, check_page_name
from fairselect._cli.selectors import build_selector, count_of
from fairselect._cli.shares import parse_shares
from fairselect._estimators.early_check import check_request
from fairselect._report.page.evidence import Evidence
from fairselect._report.report import Report, page_of, report_of
from fairselect._utils.arrays import Array
from fairselect._utils.whole_file import whole_file
from fairselect.vision._folder import list_images

_SHEET_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_DEFAULT_SHEET = "contact_sheet.png"
_RADIUS = 0.04  # 1 minus the cosine


def summarise_folder(folder: Path, options: Options) -> None:
    """Print the chosen files, most useful first, and the report. Bad input raises ValueError or OSError."""
    listing = as_path(None if options.output == "-" else options.output)
    page, destination = as_path(options.report), as_path(options.copy_to)
    sheet = as_path(options.sheet or (None if listing or page or destination else _DEFAULT_SHEET))
    _check_names(sheet, listing, page)
    check_outputs({"--sheet": sheet, "-o": listing, "--report": page}, [])
    if destination:
        check_destination(destination, folder)
    paths, labels = _list_photos(folder, options, sheet, destination)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They come again once the copies are known.
        check_request(_selector(options, len(paths), labels), len(paths), groups=labels)
    if sheet:  # It takes seconds to import, so it comes after the quick checks, and may be missing, so before the work.
        from fairselect._cli.sheet import save_sheet

    selector, kept = _select_without_copies(paths, labels, _embed(paths, options), options)
    n_copies, paths = len(paths) - len(kept), [paths[at] for at in kept]
    report = report_of(selector)
    if n_copies:
        report = replace(report, notes=(*report.notes, f"Files left out as copies of another photo: {n_copies:,}."))

    chosen = [paths[position] for position in selector.ranking_]
    with ExitStack() as files:  # Each file takes its place only once all are written.
        if destination:
            copy_photos(chosen, folder, destination, files)
        if sheet:
            save_sheet(selector, paths, files.enter_context(whole_file(sheet)))
        if page:
            files.enter_context(whole_file(page)).write_text(_page(report, paths, folder), encoding="utf-8")
        if listing:
            files.enter_context(whole_file(listing)).write_bytes(b"".join(os.fsencode(p) + b"\n" for p in chosen))
    written = {"Contact sheet": sheet, "List": listing, "Copies": destination, "Report": page}
    parts = [] if listing else ["\n".join(map(str, chosen))]
    if not options.quiet:
        parts += [str(report), "\n".join(f"{name}: {place}" for name, place in written.items() if place)]
    if parts:
        say("\n\n".join(parts))


def _check_names(sheet: Path | None, listing: Path | None, page: Path | None) -> None:
    if sheet and sheet.suffix.lower() not in _SHEET_FORMATS:
        raise ValueError(f"The contact sheet's name must end in {', '.join(_SHEET_FORMATS)}; got '{sheet}'.")
    if listing and listing.suffix.lower() != ".txt":
        raise ValueError(
            f"For photos, -o lists their paths in a .txt file; got '{listing}'. To copy them, use --copy-to."
        )
    check_page_name(page)


def _list_photos(
    folder: Path, options: Options, sheet: Path | None, destination: Path | None
) -> tuple[list[Path], list[str] | None]:
    """An earlier run may have left its sheet or its copies among the photos."""
    paths, labels = list_images(folder, skip_damaged=bool(options.skip_damaged))
    if sheet and sheet.exists() and any(map(sheet.samefile, filter(Path.exists, paths))) and not _is_old_sheet(sheet):
        raise ValueError(f"--sheet would overwrite the photo '{sheet}'. Give another name.")
    sheet = sheet or Path(_DEFAULT_SHEET)
    inner = destination.resolve() if destination and folder.resolve() in destination.resolve().parents else None
    kept = [
        at
        for at, path in enumerate(paths)
        if (path.name != sheet.name or path.resolve() != sheet.resolve())
        and (inner is None or inner not in path.resolve().parents)
    ]
    if not kept:
        raise ValueError(f"The only images in '{folder}' are this command's own results. Give a folder of photos.")
    return [paths[at] for at in kept], labels and [labels[at] for at in kept]


def _is_old_sheet(path: Path) -> bool:
    from fairselect._cli.sheet import has_sheets_resolution

    return "sheet" in path.stem.lower() or has_sheets_resolution(path)


def _select_without_copies(
    paths: list[Path], labels: list[str] | None, features: Array, options: Options
) -> tuple[Any, Array]:
    """The selector, and the positions of the photos that it was fitted on."""
    finder = CopyFinder(paths)
    kept, copies = np.arange(len(paths)), finder.by_features(features)
    while True:
        kept = np.setdiff1d(kept, copies)
        groups = labels and [labels[at] for at in kept]
        with warnings.catch_warnings(record=True) as raised:
            selector = _selector(options, len(kept), groups).fit(features[kept], groups=groups)
        if not len(copies := finder.among(kept[selector.indices_])):
            break
    for warning in raised:  # only those of the last fit
        warnings.warn(warning.message, stacklevel=2)
    return selector, kept


def _selector(options: Options, n_photos: int, labels: list[str] | None) -> Any:
    size = options.n_samples or (None if options.coverage or options.dedupe else DEFAULT_PHOTOS)
    n_samples = size and count_of(size, n_photos, "images")
    shares = parse_shares(options.shares, Counter(labels or ["all"]))
    return build_selector(options, n_samples, "proportional" if n_samples == n_photos else shares, "cosine", _RADIUS)


def _embed(paths: list[Path], options: Options) -> Array:
    from fairselect.vision._embedder import ResNet18Embedder

    weights = {} if options.weights is None else {"weights": options.weights}
    return ResNet18Embedder(**weights, cache=options.cache, verbose=options.progress).transform(paths)


def _page(report: Report, paths: list[Path], folder: Path) -> str:
    evidence = Evidence(images=paths)
    if len(report.groups) > 1:
        report = replace(report, totals=report.totals | {"Groups": "the subfolders"})
    return page_of(report, evidence, f"A summary of {folder.resolve().name}")
