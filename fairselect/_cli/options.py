"""The command's options, and which of them go together."""

import argparse
import math
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from fairselect import __version__

Options = argparse.Namespace
DEFAULT_PHOTOS = 20

_EXAMPLES = """examples:
  fairselect people.csv -n 500 --group-by sex --group-by race --marginals -o subset.csv --report report.html
  fairselect tickets.jsonl --text body --coverage 0.6 -o subset.jsonl
  fairselect train.parquet -n 5% --label churned -o subset.parquet
  fairselect photos/ -n 40 --copy-to picks/ --report report.html"""

_FOR_PHOTOS = ("copy_to", "skip_damaged", "weights", "image_model")
"""They also suit a table with a column of photos."""
_FOR_TABLES = (
    "group_by", "marginals", "budget", "cost", "columns", "ignore", "text", "text_model", "weight_by", "images",
    "label", "model", "fairness", "max_gap", "positive", "keep_together", "time",
    "evaluate", "expected", "margin", "estimate",
    "separator", "encoding", "header", "decimal", "date_order",
    "stream", "scheduler",
)  # fmt: skip
_NEEDS = {
    "cost": ("budget", "coverage"),
    "budget": ("cost",),
    "marginals": ("group_by",),
    "label": ("n_samples",),
    "model": ("label",),
    "fairness": ("label",),
    "max_gap": ("fairness",),
    "positive": ("fairness",),
    "radius": ("dedupe",),
    "dropped": ("dedupe",),
    "keep_together": ("label",),
    "time": ("label",),
    "evaluate": ("n_samples", "margin"),
    "expected": ("evaluate", "estimate"),
    "margin": ("evaluate",),
}
_ONLY_TO_REPRESENT = (
    "coverage", "budget", "cost", "objective", "dedupe", "like", "existing", "weight_by", "certify",
)  # fmt: skip
_EXCLUDES = {
    "n_samples": ("coverage", "budget", "margin"),
    "budget": ("coverage", "dedupe"),
    "cost": ("marginals", "tolerance"),
    "dedupe": ("objective", "like"),
    "label": ("marginals", "scheduler", *_ONLY_TO_REPRESENT),
    "evaluate": ("label", "estimate", "scheduler", "tolerance", "marginals", *_ONLY_TO_REPRESENT),
    "estimate": (
        "label", "scheduler", "n_samples", "shares", "tolerance", "marginals", *_ONLY_TO_REPRESENT, *_FOR_PHOTOS,
        "columns", "ignore", "text", "text_model", "images", "cache", "stream", "seed",
    ),
    "margin": ("shares",),
    "certify": ("stream", "scheduler"),
    "weights": ("image_model",),
    "quiet": ("verbose",),
}  # fmt: skip


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fairselect: error: {message.rstrip('.')}{'' if message.endswith('?') else '.'}\n")


def parse_options(argv: Sequence[str] | None) -> Options:
    """An option that was not given is None."""
    parser = _parser()
    options, unknown = parser.parse_known_args(argv)
    given = _given(options)
    if unknown and not unknown[0].startswith("-"):
        parser.error(f"There is one input too many: {unknown[0]!r}. Put quotes around a pattern, or a name with spaces")
    if unknown:
        nearest = get_close_matches(unknown[0].partition("=")[0], list(map(_flag, vars(options))), n=1)
        parser.error(
            f"There is no option {unknown[0]}. " + (f"Did you mean {nearest[0]}?" if nearest else "See --help")
        )
    if given and "input" not in given:
        parser.error("The options need a FILE or a FOLDER of photos; without any, a demo runs")
    for option in given:
        if clashes := [other for other in _EXCLUDES.get(option, ()) if other in given]:
            parser.error(f"{_flag(option)} and {_flag(clashes[0])} do not go together. Keep one")
        if option in _NEEDS and not set(_NEEDS[option]) & set(given):
            parser.error(f"{_flag(option)} needs {' or '.join(map(_flag, _NEEDS[option]))}")
    if empty := [option for option in given if getattr(options, option) == ""]:
        parser.error(f"{'The input' if empty[0] == 'input' else _flag(empty[0])} is given as an empty name")
    if options.fairness and not options.group_by:
        parser.error("--fairness needs --group-by")
    options.progress = False if options.quiet else options.verbose or "auto"
    return options


def refuse_options_for_tables(options: Options) -> None:
    for option in given_options(options, *_FOR_TABLES):
        raise ValueError(f"{_flag(option)} is for tables, but '{options.input}' is a folder of photos.")


def refuse_options_for_photos(options: Options) -> None:
    for option in given_options(options, *_FOR_PHOTOS):
        raise ValueError(
            f"{_flag(option)} is for photos, but '{options.input}' is a table. If a column holds photos, name it with "
            "--images."
        )


def given_options(options: Options, *names: str) -> dict[str, Any]:
    """The values of those of these options that were given."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _given(options: Options) -> list[str]:
    return [option for option, value in vars(options).items() if value is not None]


def _flag(option: str) -> str:
    return "-n" if option == "n_samples" else "--" + option.replace("_", "-")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fairselect",
        usage="fairselect FILE_OR_FOLDER [options]",
        description="Choose rows or photos that stand for all of them, with a fair share for each group.\n"
        "Without any argument, run a demo on handwritten digits.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "input",
        nargs="?",
        metavar="FILE_OR_FOLDER",
        help="a CSV, TSV, JSON Lines, Parquet or xlsx file, a folder or a quoted pattern of such shards, "
        "or a folder of photos",
    )
    parser.add_argument("--version", action="version", version=f"fairselect {__version__}")
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    columns: dict[str, Any] = {"action": "append", "metavar": "COLUMN"}

    add = parser.add_argument_group(f"how many (default: --coverage 0.8, or {DEFAULT_PHOTOS} photos)").add_argument
    add("-n", "--n-samples", type=_size, metavar="N", help="a count such as 500, or a part such as 5%%")
    add("--coverage", type=_fraction, metavar="C", help="as few as represent the data this well, between 0 and 1")
    add("--budget", type=_amount, help="as many as this pays for")
    add("--cost", "--cost-by", metavar="COLUMN", help="what each row costs")
    add("--dedupe", **switch, help="keep one of each set of near-duplicates, and everything else")
    add("--radius", type=_amount, help="how far apart near-duplicates may be")

    add = parser.add_argument_group("what to write (default: rows or file names on the standard output)").add_argument
    add("-o", "--output", metavar="FILE", help="the selected rows, or the selected photos' paths")
    add("--report", metavar="FILE", help="a web page with the shares, distributions, coverage and selected rows")
    add("--dropped", metavar="FILE", help="with --dedupe: each dropped row or file, its keeper and their distance")
    add("--copy-to", metavar="FOLDER", help="copy the selected photos here")
    add("--sheet", metavar="NAME", help="photos: the contact sheet's file; workbooks: the sheet to read")

    add = parser.add_argument_group("groups").add_argument
    add("--group-by", **columns, help="give each value its share; several columns mean their combinations")
    add("--marginals", **switch, help="give each column shares of its own, and not each combination")
    add(
        "--shares",
        action="append",
        help="proportional (the default), equal, balanced (as equal as sizes allow), or by name as in F=60%%,M=40%%; "
        "with --marginals also for one column, as in sex:equal",
    )
    add("--tolerance", type=_amount, help="how far a share may move, relative to itself (default: 0.1)")

    add = parser.add_argument_group("what to select by (default: every column but identifiers)").add_argument
    add("--columns", **columns, help="only these columns")
    add("--ignore", **columns, help="not these columns")
    add("--text", **columns, help="the meaning of this text, and besides it only --columns")
    add("--text-model", metavar="NAME", help="a sentence-transformers name or folder, or tfidf")
    add("--images", metavar="COLUMN", help="the photos in this column: their bytes, or paths from the table's folder")
    add("--image-model", metavar="NAME", help="a timm or Hugging Face model for photos (default: ResNet-18)")
    add("--weight-by", metavar="COLUMN", help="how much each row counts")
    add("--like", metavar="FILE", help="represent this table's rows or this folder's photos, and not the input's")
    add("--existing", metavar="FILE", help="rows or photos that you already have, and need not get again")
    add(
        "--objective",
        choices=["distribution", "facility_location", "log_det", "feature_based"],
        metavar="NAME",
        help="distribution (the default for -n on a table) matches every column, facility_location (the default "
        "otherwise) shows each kind once, log_det picks varied ones; photos also take feature_based",
    )

    add = parser.add_argument_group("rows to train on, or to label next").add_argument
    add(
        "--label",
        metavar="COLUMN",
        help="the rows on which a model best learns this column; if it has empty cells, the rows to label next",
    )
    add("--keep-together", metavar="COLUMN", help="an id, such as a patient's, whose rows are held out together")
    add("--time", metavar="COLUMN", help="hold out the rows that are latest by this column")
    add("--model", choices=["trees", "linear", "network"], help="what will be trained (default: trees)")
    add(
        "--fairness",
        choices=["demographic_parity", "equal_opportunity", "worst_group"],
        metavar="NAME",
        help="demographic_parity, equal_opportunity or worst_group: what the model should do for the groups",
    )
    add("--positive", metavar="CLASS", help="the outcome whose rate is compared (default: the last in sorted order)")
    add("--max-gap", type=_fraction, metavar="GAP", help="the largest gap between groups (default: 0.05)")

    add = parser.add_argument_group("rows to test on").add_argument
    add("--evaluate", **switch, help="draw the rows to check, such that they give a true score with an interval")
    add("--expected", metavar="COLUMN", help="a guess of each row's value, such as a model's confidence")
    add("--margin", type=_amount, help="in place of -n: as few rows as give each group an interval of this half-width")
    add(
        "--estimate",
        **columns,
        help="read the checked rows back, and estimate this column's mean in all rows; given twice, the first less "
        "the second",
    )

    add = parser.add_argument_group("reading (default: found out from the file)").add_argument
    add("--separator", type=_separator, metavar="CHAR", help="between cells: one character, or tab")
    add("--encoding", metavar="NAME", help="such as cp1252 or shift_jis")
    add("--header", type=_whole, metavar="LINE", help="the line with the column names, or 0 if there is none")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2024")
    add("--stream", **switch, help="never hold the whole table; a large one is streamed anyway")
    add("--skip-damaged", **switch, help="leave out photos that cannot be read, and name them")

    add = parser.add_argument_group("running").add_argument
    add("--seed", type=_whole, help="for the random steps of the search (default: 0)")
    add("--scheduler", metavar="ADDRESS", help="select on the Dask cluster at this address")
    add("--certify", **switch, help="also prove how much better any selection could be")
    add("--cache", metavar="FOLDER", help="keep the features of photos and texts here, so that the next run is quick")
    add("--weights", metavar="FILE", help="a ResNet-18 checkpoint, or torchvision (default: timm/resnet18.a1_in1k)")
    add("-v", "--verbose", **switch, help="show progress even when not on a terminal")
    add("-q", "--quiet", **switch, help="print no progress and no report")
    return parser


def as_number(text: str) -> float:
    """NaN if it is none. "5%" is 0.05."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        return math.nan


def _size(text: str) -> int | float:
    if text.isdecimal() and int(text) > 0:
        return int(text)
    if 0 < as_number(text) < 1 or text == "100%":
        return as_number(text)
    raise argparse.ArgumentTypeError(f"expected a whole number of 1 or more, or a part such as 5%, got {text!r}")


def _fraction(text: str) -> float:
    if not 0 < as_number(text) <= 1:
        raise argparse.ArgumentTypeError(f"expected a number above 0 and up to 1, such as 0.6 or 60%, got {text!r}")
    return as_number(text)


def _amount(text: str) -> float:
    if not 0 <= as_number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number of 0 or more, got {text!r}")
    return as_number(text)


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number of 0 or more, got {text!r}")
    return int(text)


def _separator(text: str) -> str:
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(separator) != 1 or separator in '"\r\n':
        raise argparse.ArgumentTypeError(f"expected one character, or tab, got {text!r}")
    return separator
