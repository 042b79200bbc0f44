"""What ``fairselect FILE`` does."""

import sys
from contextlib import ExitStack
from pathlib import Path

from fairselect._cli.console import say
from fairselect._cli.files.formats import compressing, open_table, output_format, write_rows
from fairselect._cli.names import missing_path
from fairselect._cli.options import Options
from fairselect._cli.outputs import as_path, check_outputs, check_page_name
from fairselect._cli.table_job import TableJob
from fairselect._report.report import page_of
from fairselect._utils.whole_file import whole_file


def select_rows(path: Path, options: Options) -> None:
    """Bad input raises ValueError or OSError, and leaves every file as it was."""
    output, page = as_path(None if options.output == "-" else options.output), as_path(options.report)
    others = [other for other in map(as_path, (options.like, options.existing)) if other]
    for other in others:
        if not other.exists():
            raise missing_path(other)
    check_outputs({"-o": output, "--report": page}, [path, *others])
    check_page_name(page)
    if options.objective == "feature_based":
        raise ValueError("--objective feature_based is for photos. Use facility_location or log_det.")
    source = open_table(
        path, separator=options.separator, encoding=options.encoding, header=options.header, sheet=options.sheet
    )
    wanted = output_format(source, output)
    job = TableJob(source, options, shows_columns=page is not None)
    selector = job.select()
    report = job.report(selector)

    with ExitStack() as files:  # Both files take their places only once both are written.
        if page:
            html = page_of(report, job.evidence(selector), f"A subset of {path.name}")
            files.enter_context(whole_file(page)).write_text(html, encoding="utf-8")
        numeric = job.numeric_cells(selector.indices_) if wanted and source.format in ("csv", "tsv") else {}
        if output:
            with files.enter_context(whole_file(output)).open("wb") as file, compressing(file, output) as stream:
                write_rows(source, selector.indices_, stream, wanted, numeric)
    if not output:
        write_rows(source, selector.indices_, sys.stdout.buffer, wanted, numeric)
        sys.stdout.buffer.flush()
    if not options.quiet:
        written = [f"{name}: {file}" for name, file in (("Subset", output), ("Report", page)) if file]
        say("\n".join([str(report), *([""] * bool(written)), *written]), sys.stdout if output else sys.stderr)
