"""The command line: summarise a folder of photos or, without one, run a demo."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from fairselect import __version__
from fairselect._cli.demo import select_digits
from fairselect._cli.photos import summarise_folder

_DEFAULT_COUNT = 20


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = vars(parser.parse_args(argv))
    if options and "folder" not in options:
        parser.error("the options need a FOLDER of photos; without any, a demo runs")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            if options:
                summarise_folder(**{"n_samples": _DEFAULT_COUNT, **options})
            else:
                select_digits()
            sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough. Python flushes again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError) as error:
        _tell("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m fairselect",
        description="Choose photos that stand for a folder, with a fair share from each subfolder. "
        "Without a folder, run a demo on handwritten digits.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("folder", nargs="?", metavar="FOLDER", help="photos, at any depth; its subfolders are the groups")
    add("-n", "--n-samples", type=_count, metavar="N", help=f"how many to choose (default: {_DEFAULT_COUNT})")
    add(
        "--shares",
        choices=["proportional", "equal", "balanced"],
        help="of the subfolders; balanced is as equal as their sizes allow (default: proportional)",
    )
    add(
        "--objective",
        choices=["facility_location", "log_det", "feature_based"],
        help="facility_location (the default) picks typical photos, log_det varied ones",
    )
    add("--sheet", metavar="FILE", help="where to save the contact sheet (default: contact_sheet.png)")
    add("--cache", metavar="FOLDER", help="keep the features here, so that the next run is quick")
    add("--skip-damaged", action="store_true", help="leave out files that cannot be read, and name them")
    add("--weights", help="a ResNet-18 checkpoint file, or 'torchvision' (default: timm/resnet18.a1_in1k)")
    add("--version", action="version", version=f"fairselect {__version__}")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of 1 or more, got {text!r}")
    return int(text)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _tell("warning", message)


def _tell(kind: str, message: object) -> None:
    print(f"fairselect: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)
