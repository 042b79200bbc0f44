"""What ``fairselect FILE`` does."""

import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fairselect
from fairselect._cli.console import say, tell
from fairselect._cli.files.formats import compressing, open_table, output_format, write_rows
from fairselect._cli.files.table_file import Table, TableFile
from fairselect._cli.loading import chunks_with_progress, count_rows, load, should_stream
from fairselect._cli.names import find_name, missing_path
from fairselect._cli.options import Options
from fairselect._cli.outputs import as_path, check_outputs, check_page_name
from fairselect._cli.request import build_selector, build_training_selector, count_of
from fairselect._cli.roles import Grouping, amounts, assign_roles, targets
from fairselect._cli.shares import parse_marginal_shares, parse_shares
from fairselect._cli.styles import Styles
from fairselect._estimators.page.evidence import MOST_COLUMNS, MOST_ROWS, Evidence
from fairselect._estimators.report import Report, page_of, report_of
from fairselect._estimators.request import check_request
from fairselect._inputs.tables import TableEncoder
from fairselect._inputs.tables.columns import read_column
from fairselect._inputs.tables.kinds import parsed
from fairselect._utils.arrays import Array
from fairselect._utils.whole_file import whole_file

_TEXT_RADIUS = 0.1  # 1 minus the cosine
_TABLE_RADIUS = 0.1  # standard deviations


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
    job = _Job(source, options, shows_columns=page is not None)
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


class _Job:
    """One table, read and ready to select from. ``table`` is all of it, or a sample if it is streamed."""

    def __init__(self, source: TableFile, options: Options, shows_columns: bool) -> None:
        self.source, self.options = source, options
        self.roles = roles = assign_roles(options, source.names)
        self.grouping = Grouping(roles.groups, bool(options.marginals))
        self.is_streamed = should_stream(source, roles.used, options)
        self.shown = list(dict.fromkeys([*roles.groups, *roles.used, *source.names]))[:MOST_COLUMNS] * shows_columns
        names = [name for name in source.names if name in {*roles.used, *self.shown}]
        table = load(source, names, options, self.is_streamed, self.grouping.count)
        self.n_rows = self.grouping.sizes.total()
        exact = [name for name in (roles.cost, roles.weight) if name]
        must_know = [name for name in roles.used if name not in (*roles.groups, *roles.text)]
        self.styles = Styles(table, source, options, must_know, exact)
        self.table = self.styles.applied(table)
        self.encoder = TableEncoder(
            text=roles.text,
            keep=roles.named,
            text_model=options.text_model or "auto",
            cache=options.cache,
            verbose=False if self.is_streamed else options.progress,
        )
        for remark in self._remarks():
            tell("note", remark)

    def select(self) -> Any:
        options, roles = self.options, self.roles
        n_samples = options.n_samples and count_of(options.n_samples, self.n_rows, "rows")
        per_row = {"groups": self.grouping.labels(self.table)} if roles.groups else {}
        for argument, name in (("costs", roles.cost), ("sample_weight", roles.weight)):
            if name:
                per_row[argument] = amounts(self.table, name, self.styles.by_column.get(name, "."))
        if roles.label:
            y = targets(self.table, roles.label, self.styles.by_column.get(roles.label))
            selector = build_training_selector(options, n_samples, y)
            return selector.fit(self._fit_encoder().transform(self.table), y, **per_row)
        is_text = roles.text == roles.features
        metric, radius = ("cosine", _TEXT_RADIUS) if is_text else ("euclidean", _TABLE_RADIUS)
        selector = build_selector(options, n_samples, self._shares(n_samples), metric, radius)
        if self.is_streamed:
            return self._stream(selector)
        check_request(selector, self.n_rows, **per_row)
        self._fit_encoder()
        for argument, other in (("query", options.like), ("existing", options.existing)):
            if other:
                per_row[argument] = self.encoder.transform(self._read_other(as_path(other)))
        return selector.fit(self.encoder.transform(self.table), **per_row)

    def _shares(self, n_samples: int | None) -> Any:
        if self.options.shares and not self.roles.groups:
            raise ValueError("--shares needs --group-by, to say which column holds the groups.")
        if self.options.marginals:
            shares = parse_marginal_shares(self.options.shares, self.grouping.sizes_by_column())
        else:
            shares = parse_shares(self.options.shares, self.grouping.sizes)
        return "proportional" if n_samples == self.n_rows else shares

    def _fit_encoder(self) -> TableEncoder:
        notes = self.encoder.fit({name: self.table[name] for name in self.roles.features}).notes_
        if blank := [name for name in self.roles.text if notes[name].startswith("left out")]:
            raise ValueError(f"The column {blank[0]!r} holds no text. Give --text another.")
        if all(note.startswith("left out") for note in notes.values()) and self.n_rows > 1:
            warnings.warn("The columns to select by do not tell the rows apart, so any rows would do.", stacklevel=2)
        if self.options.text_model and not any(note.startswith("text") for note in notes.values()):
            raise ValueError("--text-model was given, but no column looks like text. Name one with --text.")
        return self.encoder

    def _stream(self, selector: Any) -> Any:
        self._fit_encoder()
        stream = fairselect.StreamingSelector(selector.set_params(verbose=False))
        for chunk in chunks_with_progress(self.source, self.roles.used, "Selecting", self.options):
            stream.partial_fit(self.encoder.transform(self.styles.applied(chunk)), groups=self.grouping.labels(chunk))
        return stream

    def _read_other(self, path: Path) -> Table:
        source = open_table(path)
        needed = [name for name, note in self.encoder.notes_.items() if not note.startswith("left out")]
        names = {name: find_name(name, source.names, f"column in '{path}' named") for name in needed or source.names}
        table = load(source, list(names.values()), self.options, False, lambda chunk: None)
        styles = Styles(table, source, self.options, names.values(), names.values())
        for remark in source.remarks:
            tell("note", f"{path}: {remark}")
        return {
            name: parsed(table[own], styles.by_column[own])
            if own in styles.by_column
            and not self.encoder.notes_[name].startswith("text")
            and (name in self.styles.by_column or not self.table[name].labels)
            else table[own]
            for name, own in names.items()
        }

    def _remarks(self) -> list[str]:
        return [*self.source.remarks, *self.grouping.remarks()]

    def report(self, selector: Any) -> Report:
        report = report_of(selector)
        totals = dict(report.totals)
        if self.roles.groups:
            totals["Groups"] = "by " + ", ".join(self.roles.groups) + ", each by itself" * bool(self.options.marginals)
        notes = self.encoder.notes_ | self.roles.notes
        remarks = []
        if self.is_streamed and count_rows(self.table) < self.n_rows:
            remarks.append(f"The columns are described from a sample of {count_rows(self.table):,} rows.")
        columns = {name: notes[name] for name in self.source.names}
        return replace(report, totals=totals, columns=columns, notes=(*report.notes, *remarks))

    def evidence(self, selector: Any) -> Evidence:
        cells = self.source.take(selector.indices_)
        names = [name for name in self.source.names if name in self.shown]
        order = np.searchsorted(selector.indices_, getattr(selector, "ranking_", selector.indices_)[:MOST_ROWS])
        return Evidence(
            population={name: self.table[name] for name in names},
            subset=self.styles.applied({name: read_column(cells[name]) for name in names}),
            cells={name: [cells[name][at] for at in order] for name in names},
            row_heading="row",
            remarks=self._remarks() + [f"Only {MOST_COLUMNS} columns are shown."] * (len(cells) > MOST_COLUMNS),
        )

    def numeric_cells(self, positions: Array) -> dict[str, Array]:
        """These rows' numbers, for the columns that spell numbers throughout."""
        cells = self.source.take(positions)
        styles = {name: style for name, style in self.styles.by_column.items() if style in (".", ",")}
        return {name: parsed(read_column(cells[name]), style).values for name, style in styles.items()}
