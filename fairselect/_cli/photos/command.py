"""What ``fairselect FOLDER`` does."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from fairselect._cli.console import say, tell
from fairselect._cli.files.writing import check_format, save_table
from fairselect._cli.options import Options
from fairselect._cli.outputs import as_path, check_outputs, check_page_name
from fairselect._cli.photos.copy_to import check_destination, copy_subset
from fairselect._cli.photos.dropped import DroppedPhotos
from fairselect._cli.photos.hints import annotations_outside
from fairselect._cli.photos.job import PhotoJob, Selection
from fairselect._cli.photos.listing import collect
from fairselect._report.page.evidence import gather
from fairselect._report.report import page_of
from fairselect._utils.whole_file import whole_file
from fairselect.vision._collection.collection import Collection
from fairselect.vision._collection.layout import is_split

_SHEET_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_DEFAULT_SHEET = Path("contact_sheet.png")


def summarise_folder(folder: Path, options: Options) -> None:
    """Print the chosen files, most useful first, and the report. Bad input raises ValueError or OSError."""
    listing = as_path(None if options.output == "-" else options.output)
    page, destination, dropped, sheet = map(as_path, (options.report, options.copy_to, options.dropped, options.sheet))
    if not (sheet or listing or page or destination):
        sheet = _DEFAULT_SHEET
    _check_names(sheet, listing, page, dropped)
    inputs = [path for path in map(as_path, (options.like, options.existing)) if path]
    check_outputs({"--sheet": sheet, "-o": listing, "--report": page, "--dropped": dropped}, inputs)
    if destination:
        check_destination(destination, folder)
    _check_sheet(sheet, [folder, *inputs])
    collection = collect(folder, [sheet or _DEFAULT_SHEET, page, dropped, destination, as_path(options.existing)])
    _check_listing(listing, collection)
    for problem in collection.problems:
        tell("note", problem)
    if not collection.companions and not collection.objects and (hint := annotations_outside(folder)):
        tell("note", hint)
    if sheet:  # It takes seconds to import, so it comes after the quick checks, and may be missing, so before the work.
        from fairselect._cli.photos.sheet import save_sheet

    job = PhotoJob(collection, options)
    selection = job.select()
    chosen = [collection.paths[photo] for photo in selection.chosen]
    pairs = DroppedPhotos(job.duplicates, job.paths, job.features, list(map(str, job.paths)))
    if not chosen:
        sheet = destination = None
    with ExitStack() as files:  # Each file takes its place only once all are written.
        notes = copy_subset(collection, selection.chosen, destination, files) if destination else []
        if sheet:
            save_sheet(selection.selector, collection.paths_at(selection.rows), files.enter_context(whole_file(sheet)))
        if page:
            files.enter_context(whole_file(page)).write_text(_page(job, selection, pairs), encoding="utf-8")
        if dropped:
            save_table(pairs.table(), files.enter_context(whole_file(dropped)))
        if listing:
            files.enter_context(whole_file(listing)).write_bytes(b"".join(os.fsencode(p) + b"\n" for p in chosen))
    for note in notes:
        tell("note", note)

    written = {"Contact sheet": sheet, "List": listing, "Copies": destination, "Dropped": dropped, "Report": page}
    parts = [] if listing else ["\n".join(map(str, chosen))]
    if not options.quiet:
        report = replace(selection.report, notes=(*selection.report.notes, *job.crossing_notes()))
        parts += [str(report), "\n".join(f"{name}: {place}" for name, place in written.items() if place)]
    if any(parts):
        say("\n\n".join(parts))


def _check_names(sheet: Path | None, listing: Path | None, page: Path | None, dropped: Path | None) -> None:
    if sheet and sheet.suffix.lower() not in _SHEET_FORMATS:
        raise ValueError(f"The contact sheet's name must end in {', '.join(_SHEET_FORMATS)}; got '{sheet}'.")
    if listing and listing.suffix.lower() != ".txt":
        raise ValueError(
            f"For photos, -o lists their paths in a .txt file; got '{listing}'. To copy them, use --copy-to."
        )
    check_page_name(page)
    check_format(dropped)


def _check_sheet(sheet: Path | None, folders: list[Path]) -> None:
    if not (sheet and sheet.is_file()) or "sheet" in sheet.stem.lower() or sheet.suffix.lower() in (".pdf", ".svg"):
        return
    from fairselect._cli.photos.sheet import has_sheets_resolution

    places = [*sheet.resolve().parents, *sheet.absolute().parents]  # It may be reached through a link.
    is_inside = any(
        place.exists() and place.samefile(folder) for place in places for folder in folders if folder.exists()
    )
    if is_inside and not has_sheets_resolution(sheet):
        raise ValueError(f"--sheet would overwrite the photo '{sheet}'. Give another name.")


def _check_listing(listing: Path | None, collection: Collection) -> None:
    """An earlier run's list may be replaced, but no label file and no list of a split."""
    own = [name for names in collection.companions.values() for name in names] + collection.descriptions()
    own += [index.name for index in collection.indexes if is_split(index.path.stem)]
    check_outputs({"-o": listing}, [collection.root / name for name in own if listing and name.endswith(listing.name)])


def _page(job: PhotoJob, selection: Selection, pairs: DroppedPhotos) -> str:
    collection = job.collection
    evidence = gather(None, None, (), None)
    if selection.selector:
        evidence = gather(None, collection.paths_at(selection.rows), selection.selector.ranking_, len(selection.rows))
    notes = (*selection.report.notes, *collection.problems, *job.crossing_notes(most=None))
    heading = f"A summary of {collection.root.resolve().name}"
    return page_of(replace(selection.report, notes=notes), evidence, heading, pairs.section())
