"""What ``fairselect FILE`` does."""

import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from fairselect._cli.cluster import connected
from fairselect._cli.console import say
from fairselect._cli.files.folders import is_pattern, is_table, table_files, would_be_shard
from fairselect._cli.files.formats import open_table
from fairselect._cli.files.writing import check_format, save_rows
from fairselect._cli.names import missing_path
from fairselect._cli.options import Options
from fairselect._cli.outputs import as_path, check_outputs, check_page_name
from fairselect._cli.photos.copy_to import check_destination
from fairselect._cli.photos.table.copy_to import copy_rows
from fairselect._cli.table_job import TableJob
from fairselect._report.report import page_of
from fairselect._utils.whole_file import whole_file


def select_rows(path: Path, options: Options) -> None:
    """Bad input raises ValueError or OSError, and leaves every file as it was."""
    if options.estimate:
        _purpose(options).estimate_from_file(path, options)
        return
    output, page = as_path(None if options.output == "-" else options.output), as_path(options.report)
    others = [other for other in map(as_path, (options.like, options.existing)) if other]
    for other in others:
        if not (other.exists() or is_pattern(other)):
            raise missing_path(other)
    outputs = {"-o": output, "--report": page, "--dropped": as_path(options.dropped)}
    check_outputs(outputs, [file for table in (path, *filter(is_table, others)) for file in table_files(table)])
    for option, file in outputs.items():
        if file and would_be_shard(file, path):
            raise ValueError(f"'{file}' would become a part of '{path}'. Give {option} a path outside it.")
    check_page_name(page)
    if destination := as_path(options.copy_to):
        check_destination(destination, path if path.is_dir() else path.parent)
    if options.objective == "feature_based":
        raise ValueError("--objective feature_based is for photos. Use distribution, facility_location or log_det.")
    source = open_table(
        path, separator=options.separator, encoding=options.encoding, header=options.header, sheet=options.sheet
    )
    check_format(output, source)
    with connected(options.scheduler):
        job = TableJob(source, options, shows_columns=page is not None)
        outcome = _purpose(options, job).run(job)
    report, positions = job.described(outcome.report), np.sort(outcome.ranking)

    with ExitStack() as files:  # The files take their places only once all are written.
        if page:
            html = page_of(report, job.evidence(outcome.ranking), f"A subset of {path.name}", *outcome.sections)
            files.enter_context(whole_file(page)).write_text(html, encoding="utf-8")
        for other_path, write in outcome.other_files.items():
            write(files.enter_context(whole_file(other_path)))
        if destination and job.photos:
            copy_rows(job.photos, positions, destination, files)
        save_rows(job.source, positions, output, decimals=job.styles.decimals, added=outcome.added_columns)
    if not options.quiet:
        places = {"Subset": output, "Copies": destination if len(positions) else None, "Report": page}
        written = [f"{name}: {place}" for name, place in places.items() if place]
        say("\n".join([str(report), *([""] * bool(written)), *written]), sys.stdout if output else sys.stderr)


def _purpose(options: Options, job: TableJob | None = None) -> ModuleType:
    if options.dedupe and job and job.photos:
        return import_module("fairselect._cli.photos.table.dedupe")
    if options.evaluate or options.estimate:
        name = "evaluate"
    elif options.label:
        name = "train"
    elif options.dedupe:
        name = "dedupe"
    else:
        name = "represent"
    return import_module(f"fairselect._cli.purposes.{name}")
