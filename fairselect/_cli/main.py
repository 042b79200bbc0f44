"""The command line: a fair subset of a table or of a folder of photos or, without either, a demo."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fairselect._cli.address_space import restart_if_capped
from fairselect._cli.console import tell
from fairselect._cli.demo import select_digits
from fairselect._cli.files.folders import is_pattern, is_table
from fairselect._cli.names import missing_path
from fairselect._cli.options import Options, parse_options, refuse_options_for_tables
from fairselect._cli.photos.hints import refuse_part_of_a_set
from fairselect._cli.tables import select_rows
from fairselect._cli.wording import Flags
from fairselect._report.drift import ErasedValuesWarning
from fairselect._utils.wording import worded_by


def main(argv: Sequence[str] | None = None) -> int:
    options = parse_options(argv)
    if argv is None and options.input is not None:  # With arguments, the process is the caller's.
        restart_if_capped()
    try:
        with warnings.catch_warnings(), _interrupted_by_termination(), worded_by(Flags()):
            warnings.showwarning = _show_warning
            if not options.quiet:  # The report has the same note.
                warnings.simplefilter("ignore", ErasedValuesWarning)
            _run(options)
            sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough. Python flushes again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("FAIRSELECT_TRACEBACK"):
            raise
        tell("error", _explained(error))
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Memory ran out. Use fewer columns or, for a table, add --stream."
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}. Set FAIRSELECT_TRACEBACK=1 to see where, and please report it."


def _run(options: Options) -> None:
    if options.input is None:
        select_digits()
        return
    path = Path(os.path.expanduser(options.input))
    if not (path.exists() or is_pattern(path)):
        raise missing_path(path)
    if is_table(path):
        refuse_part_of_a_set(path)
        select_rows(path, options)
    else:
        refuse_options_for_tables(options)
        from fairselect._cli.photos.command import summarise_folder  # It needs Pillow, and tables do not.

        summarise_folder(path, options)


@contextmanager
def _interrupted_by_termination() -> Iterator[None]:
    """So that ``kill``, like Ctrl-C, leaves no half-written draft behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    tell("warning", message)
