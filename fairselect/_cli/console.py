"""What the command prints."""

import re
import sys
from typing import TextIO

_CONTROL_LETTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f]")


def say(text: str, stream: TextIO | None = None) -> None:
    """Print, with escapes for control codes and for the letters that the terminal's encoding lacks."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = _CONTROL_LETTERS.sub(lambda found: repr(found[0])[1:-1], text)
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def tell(kind: str, message: object) -> None:
    line = " ".join(str(message).splitlines())
    say(f"fairselect: {kind}: {line}", sys.stderr)
