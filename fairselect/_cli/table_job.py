"""From an open table and the options to what a selector takes."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fairselect._cli.cluster import dask_frame
from fairselect._cli.console import tell
from fairselect._cli.files.table_file import NoRowsError, Table, TableFile
from fairselect._cli.fitted_encoder import FittedEncoder
from fairselect._cli.grouping import Grouping
from fairselect._cli.loading import chunks_with_progress, count_rows, load, should_stream
from fairselect._cli.options import Options
from fairselect._cli.other_table import OtherTable
from fairselect._cli.outputs import as_path
from fairselect._cli.photos.table.recognition import expects_photos, fields_of, photo_columns, refuse_without_photos
from fairselect._cli.roles import amounts, assign_roles
from fairselect._cli.selectors import count_in, count_of
from fairselect._cli.shares import parse_marginal_shares, parse_shares
from fairselect._cli.styles import Styles
from fairselect._report.page.evidence import MOST_COLUMNS, MOST_ROWS, Evidence
from fairselect._report.report import Report
from fairselect._tables import TableEncoder
from fairselect._tables.columns import read_column
from fairselect._utils.arrays import Array

if TYPE_CHECKING:
    from fairselect._cli.photos.table.photos import TablePhotos

_OTHER_TABLES = {"query": "like", "existing": "existing"}


class TableJob:
    """One table, read and ready to select from. ``table`` is all of it, or a sample if it is streamed."""

    def __init__(self, source: TableFile, options: Options, shows_columns: bool) -> None:
        self.source, self.options = source, options
        looks_first = expects_photos(source, options)
        self.photos = self._find_photos(None) if looks_first else None
        self._read(shows_columns)
        if not looks_first and (photos := self._find_photos(self.table)):
            self.photos = photos
            self._read(shows_columns)
        for remark in self._remarks():
            tell("note", remark)

    def _find_photos(self, rows: Table | None) -> "TablePhotos | None":
        if not (names := photo_columns(self.source, self.options, rows)):
            refuse_without_photos(self.options)
            return None
        from fairselect._cli.photos.table.photos import TablePhotos  # It needs Pillow, and other tables do not.

        return TablePhotos(self.source, names, self.options)

    def _read(self, shows_columns: bool) -> None:
        options, photos = self.options, self.photos
        self.source = source = photos.source if photos else self.source
        self.roles = roles = photos.roles if photos else assign_roles(options, source.names)
        self.grouping = Grouping(roles.groups, bool(options.marginals))
        self.is_streamed = not photos and should_stream(source, roles.used, options)
        self.shown = list(dict.fromkeys([*roles.groups, *roles.used, *source.names]))[:MOST_COLUMNS] * shows_columns
        names = [name for name in source.names if name in {*roles.used, *self.shown}]
        if options.existing:  # All columns tell whether a row is one that the user has.
            names = source.names
        if photos:  # The gallery shows them, and their bytes need not be read again.
            self.shown = [name for name in self.shown if name != photos.name]
            names = [name for name in names if name != photos.name] or fields_of(photos.name, source.names)[-1:]
        table = load(source, names, options, self.is_streamed, self.grouping.observe)
        if photos:
            table = photos.keyed(table)
        self.n_rows = self.grouping.n_rows
        exact = [name for name in (roles.cost, roles.weight, roles.expected) if name]
        must_know = [name for name in roles.used if name not in (*roles.groups, *roles.text)]
        self.styles = Styles(table, source, options, must_know, exact)
        self.table = self.styles.applied(table)
        count = options.n_samples and min(count_in(options.n_samples, self.n_rows), self.n_rows)
        if self.grouping.settle(self.table, self.styles.by_column, count):
            self.grouping.sizes.clear()
            for chunk in self.chunks("Counting", roles.groups):
                self.grouping.sizes.update(self.grouping.tally(chunk))

    @cached_property
    def n_samples(self) -> int | None:
        return self.options.n_samples and count_of(self.options.n_samples, self.n_rows, "rows")

    def chunks(self, task: str, names: Sequence[str] | None = None) -> Iterator[Table]:
        """All rows, with these columns or else those in use. A streamed table is read again for each call."""
        if not self.is_streamed:
            yield self.table
            return
        for chunk in chunks_with_progress(self.source, names or self.roles.used, task, self.options):
            yield self.styles.applied(chunk)

    def features(self, table: Table) -> Array:
        return self.encoder.transform(self.photos.embedded(table) if self.photos else table)

    def as_X(self, table: Table) -> Any:
        """For a selector with ``features=features_parameter``, which then sees the columns and reports their drift."""
        columns = {name: table[name] for name in self.roles.features if name in table}
        return self.photos.embedded(columns) if self.photos else columns

    @property
    def features_parameter(self) -> Any:
        return self.encoder

    @property
    def has_plain_columns(self) -> bool:
        """Whether anything but text and vectors tells the rows apart."""
        return any(role.kind in ("numbers", "dates", "categories") for role in self.encoder._roles().values())

    def on_dask(self) -> Any:
        """`as_X` for all rows, as a Dask frame."""
        return dask_frame(self.source, self.roles.features, partial(_parsed, self.styles, self.encoder), self.table)

    def per_row_of_all(self) -> dict[str, Any]:
        """`per_row` for all rows of a streamed table."""
        names = list(dict.fromkeys(filter(None, [*self.roles.groups, self.roles.cost, self.roles.weight])))
        if not names:
            return {}
        parts = [self.per_row(chunk) for chunk in self.chunks("Reading", names)]
        return {argument: np.concatenate([part[argument] for part in parts]) for argument in parts[0]}

    def per_row(self, table: Table) -> dict[str, Any]:
        """The groups, costs and weights of these rows, as arguments of ``fit``."""
        arguments = {"groups": self.grouping.labels(table)} if self.roles.groups else {}
        for argument, name in (("costs", self.roles.cost), ("sample_weight", self.roles.weight)):
            if name:
                arguments[argument] = amounts(table, name, self.styles.by_column.get(name, "."))
        return arguments

    def other_tables(self) -> dict[str, Table]:
        """``--like`` and ``--existing``, by the argument of ``fit`` that takes them."""
        read = partial(self.photos.other_table, read=self._read_other) if self.photos else self._read_other
        return {argument: table for argument in _OTHER_TABLES if (table := read(argument))}

    def _read_other(self, argument: str) -> Table | None:
        table = self._open_other(argument, list(self.table))
        return table.whole() if table else None

    def other_chunks(self, argument: str, names: Sequence[str]) -> Iterator[Table]:
        """The same for one of them, which may be larger than memory, with those of these columns that it has."""
        if table := self._open_other(argument, names):
            yield from table.chunks()

    def _open_other(self, argument: str, names: Sequence[str]) -> OtherTable | None:
        path = as_path(getattr(self.options, _OTHER_TABLES[argument]))
        if path is None:
            return None
        roles = self.encoder._roles()
        needed = [name for name, role in roles.items() if not role.is_left_out] or list(roles)
        try:
            return OtherTable(path, names, needed, self.quantity_styles, self.options)
        except NoRowsError:
            if argument == "query":
                raise
            return None  # Nothing has been chosen so far.

    @cached_property
    def quantity_styles(self) -> dict[str, str]:
        """How to parse each column of numbers or dates."""
        typed = {"numbers": ".", "dates": "dmy"}
        styles = {name: typed[column.kind] for name, column in self.table.items() if column.kind in typed}
        return styles | self.styles.by_column

    def shares(self) -> Any:
        if self.options.shares and not self.roles.groups:
            raise ValueError("--shares needs --group-by, to say which column holds the groups.")
        if self.options.marginals:
            shares = parse_marginal_shares(self.options.shares, self.grouping.by_column(self.grouping.sizes))
        else:
            shares = parse_shares(self.options.shares, self.grouping.sizes)
        return "proportional" if self.n_samples == self.n_rows else shares

    @cached_property
    def encoder(self) -> TableEncoder:
        """Fitted on first use, as a text model takes seconds to load and a bad request should not wait for it."""
        encoder = FittedEncoder(
            text=self.roles.text,
            keep=self.roles.named,
            text_model=self.options.text_model or "auto",
            cache=self.options.cache,
            verbose=False if self.is_streamed else self.options.progress,
        )
        roles = encoder.fit(self.as_X(self.table))._roles()
        if blank := [name for name in self.roles.text if roles[name].is_left_out]:
            raise ValueError(f"The column {blank[0]!r} holds no text. Give --text another.")
        if all(role.is_left_out for role in roles.values()) and self.n_rows > 1:
            warnings.warn("The columns to select by do not tell the rows apart, so any rows would do.", stacklevel=2)
        if self.options.text_model and not any(role.kind == "text" for role in roles.values()):
            raise ValueError("--text-model was given, but no column looks like text. Name one with --text.")
        return encoder

    def _remarks(self) -> list[str]:
        return [*self.source.remarks, *self.grouping.remarks()]

    def described(self, report: Report) -> Report:
        """With the names of the group columns, and what was done with each column."""
        totals = dict(report.totals)
        if self.roles.groups:
            totals["Groups"] = "by " + ", ".join(self.roles.groups) + ", each by itself" * bool(self.options.marginals)
        notes = self.encoder.notes_ | self.roles.notes
        if self.options.dedupe:  # It compares each column in a way of its own.
            notes |= report.columns or {}
        if self.photos:
            notes[self.photos.name] = self.photos.note()
        remarks = []
        if self.is_streamed and count_rows(self.table) < self.n_rows:
            remarks.append(f"The columns are described from a sample of {count_rows(self.table):,} rows.")
        columns = {name: notes[name] for name in self.source.names}
        return replace(report, totals=totals, columns=columns, notes=(*report.notes, *remarks))

    def evidence(self, ranking: Array) -> Evidence:
        positions = np.sort(ranking)
        cells = self.source.take(positions)
        names = [name for name in self.source.names if name in self.shown]
        order = np.searchsorted(positions, ranking[:MOST_ROWS])
        return Evidence(
            population={name: self.table[name] for name in names},
            subset=self.styles.applied({name: read_column(cells[name]) for name in names}),
            cells={name: [cells[name][at] for at in order] for name in names},
            images=self.photos and self.photos.paths,
            row_heading="row",
            remarks=self._remarks() + [f"Only {MOST_COLUMNS} columns are shown."] * (len(cells) > MOST_COLUMNS),
        )


def _parsed(styles: Styles, encoder: TableEncoder, table: Table) -> Table:
    return encoder._parsed(styles.applied(table)) or table
