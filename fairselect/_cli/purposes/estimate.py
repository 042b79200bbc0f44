"""``--estimate``: from the checked rows, as a spreadsheet has left them, to the score of all rows."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from fairselect._cli.console import say, tell
from fairselect._cli.files.folders import table_files
from fairselect._cli.files.formats import open_table
from fairselect._cli.files.table_file import Cells, Table, TableFile
from fairselect._cli.files.values import text_of
from fairselect._cli.files.writing import check_format, save_table
from fairselect._cli.grouping import Grouping
from fairselect._cli.loading import load
from fairselect._cli.names import find_columns, find_name
from fairselect._cli.options import Options
from fairselect._cli.outputs import as_path, check_outputs, check_page_name
from fairselect._cli.results import read_results
from fairselect._cli.roles import cells_as_text
from fairselect._cli.styles import Styles
from fairselect._cli.tickets import CHANCE_COLUMN, TICKET_COLUMN, Ticket, checksum_of, read_ticket, sample_of
from fairselect._estimators.evaluation.estimating import estimate, estimate_other_groups
from fairselect._estimators.evaluation.means import Sample
from fairselect._report.estimate import Estimate
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect._utils.whole_file import whole_file

_CONFIDENCE = 0.95


def estimate_from_file(path: Path, options: Options) -> None:
    output, page = as_path(None if options.output == "-" else options.output), as_path(options.report)
    check_outputs({"-o": output, "--report": page}, table_files(path))
    check_page_name(page)
    check_format(output)
    source = open_table(
        path, separator=options.separator, encoding=options.encoding, header=options.header, sheet=options.sheet
    )
    ticket_column = _find_tickets(source)
    names = find_columns(options.estimate, source.names)
    if len(names) > 2:
        raise ValueError(f"--estimate takes one column, or two to compare, but got {listing(names)}. Run it for each.")
    found, name = _estimate(source, ticket_column, names, options), " less ".join(names)

    with ExitStack() as files:
        if page:
            html = found.to_html(title=f"The mean of {name}, from {path.name}")
            files.enter_context(whole_file(page)).write_text(html, encoding="utf-8")
        if options.output:
            save_table(_as_table(found), output)
    # The estimate is the result, so --quiet hides it only if it went somewhere else.
    if options.output == "-" or (options.quiet and (output or page)):
        for note in found.notes:
            tell("note", note)
        return
    written = [f"{kind}: {file}" for kind, file in (("Table", output), ("Report", page)) if file]
    say("\n".join([f"Mean of {name}: {found}", *written]))


def _find_tickets(source: TableFile) -> str:
    """The column may have been renamed."""
    if TICKET_COLUMN in source.names:
        return TICKET_COLUMN
    first_rows = next(source.chunks(source.names))
    for name, column in first_rows.items():
        if any(map(read_ticket, column.labels)):
            return name
    raise ValueError(
        f"'{source.path}' has no column {TICKET_COLUMN!r}, which says how its rows were drawn. Give the file that "
        "--evaluate wrote. If that column was deleted, the same --evaluate command writes it again."
    )


def _estimate(source: TableFile, ticket_column: str, names: Sequence[str], options: Options) -> Estimate:
    grouping = Grouping(find_columns(options.group_by or (), source.names), is_marginal=False)
    table = load(source, source.names, options, False, grouping.observe)
    # The chances were written with a decimal point, whatever mark the user's own numbers have.
    own_columns = {other: column for other, column in table.items() if other != CHANCE_COLUMN}
    source.with_decimal_point -= {CHANCE_COLUMN}
    styles = Styles(own_columns, source, options, names, names)
    tickets = [read_ticket(cell) for cell in cells_as_text(table[ticket_column].labelled())]
    rows = [row for row, ticket in enumerate(tickets) if ticket]
    drawn = [ticket for ticket in tickets if ticket]
    _check_draw(drawn, source, ticket_column, options)

    cells, results, notes = source.take(np.array(rows), names), [], []
    for name in names:
        decimal = options.decimal or styles.decimals.get(name) or source.usual_decimal or "."
        values, reading_notes = read_results([text_of(cell) for cell in cells[name]], rows, name, decimal)
        results.append(values)
        notes += [note for note in reading_notes if note not in notes]
    if strays := [row + 1 for row, ticket in enumerate(tickets) if not ticket]:
        notes.append(f"Data rows {listing(strays)} were left out, as their {ticket_column!r} is empty or damaged.")
    firsts, values, repeat_notes = _each_row_once(drawn, np.array(results))
    notes += repeat_notes
    if n_deleted := drawn[0].n_drawn - len(firsts):
        notes.append(f"The file lacks {n_deleted:,} of the drawn rows, which count as not checked.")

    sample = sample_of([drawn[at] for at in firsts])
    found = estimate(sample, values[0], _CONFIDENCE, *values[1:])
    if grouping.names:
        places, has_same_columns = np.array(rows)[firsts], drawn[0].grouping == checksum_of(*grouping.names)
        if not _are_drawn_groups(_labels(grouping, table, places), sample, has_same_columns):
            grouping.settle(table, styles.by_column, len(firsts))
            found = _regrouped(found, sample, values, _labels(grouping, table, places))
            notes = [*grouping.remarks(), *notes]
    return replace(found, notes=(*source.remarks, *notes, *found.notes))


def _check_draw(drawn: list[Ticket], source: TableFile, ticket_column: str, options: Options) -> None:
    if not drawn:
        raise ValueError(
            f"No cell of {ticket_column!r} is as --evaluate wrote it. The same --evaluate command writes them again."
        )
    if (n_draws := len({ticket.draw for ticket in drawn})) > 1:
        raise ValueError(f"'{source.path}' mixes the rows of {n_draws} draws. Give each draw a file of its own.")
    if options.expected and drawn[0].guess != checksum_of(find_name(options.expected, source.names, "column")):
        raise ValueError(
            f"These rows were not drawn with --expected {options.expected}, and a guess helps only if it is known for "
            "all rows. Leave it out here, or draw again with it."
        )


def _each_row_once(drawn: list[Ticket], values: Array) -> tuple[list[int], Array, list[str]]:
    """Where each drawn row first stands, in the order of the draw, and its value in each column."""
    copies = defaultdict(list)
    for at, ticket in enumerate(drawn):
        copies[ticket.place].append(at)
    ordered = [copies[place] for place in sorted(copies)]
    lowest = np.array([np.fmin.reduce(values[:, places], axis=1) for places in ordered]).T
    highest = np.array([np.fmax.reduce(values[:, places], axis=1) for places in ordered]).T
    notes = []
    if n_repeated := sum(len(places) > 1 for places in ordered):
        notes.append(f"The file repeats {n_repeated:,} of the drawn rows. Each counts once.")
    if (disagree := (lowest < highest).any(axis=0)).any():
        notes.append(f"The copies disagree for {disagree.sum():,} of them, which count as not checked.")
    return [places[0] for places in ordered], np.where(disagree, np.nan, lowest), notes


def _labels(grouping: Grouping, table: Table, rows: Array) -> list[str]:
    return [", ".join(cells) for cells in grouping.labels(table)[rows].reshape(len(rows), -1).tolist()]


def _are_drawn_groups(labels: list[str], sample: Sample, has_same_columns: bool) -> bool:
    """The same columns may read differently: the draw cut them into bands, or a spreadsheet respelled them."""
    if labels == [sample.labels[group] for group in sample.groups]:
        return True
    return has_same_columns and len(set(zip(labels, sample.groups.tolist(), strict=True))) == len(set(labels))


def _regrouped(found: Estimate, sample: Sample, values: Array, labels: list[str]) -> Estimate:
    """By a ``--group-by`` that does not name the groups of the draw."""
    note = (
        "The rows were not drawn by these groups, so their sizes are estimates, and a small group may be missing. "
        "For sharper intervals, give the same --group-by to --evaluate."
    )
    groups = estimate_other_groups(sample, values, labels, _CONFIDENCE)
    return replace(found, groups=groups, notes=(*found.notes, note))


def _as_table(found: Estimate) -> Cells:
    lines = [*found.groups.items()] * (len(found.groups) > 1) + [("overall", found)]
    fields = {"estimate": "value", "low": "low", "high": "high", "checked": "n_checked", "rows": "n_rows"}
    columns = {heading: [getattr(line, field) for _, line in lines] for heading, field in fields.items()}
    return {"group": [label for label, _ in lines], **columns}
