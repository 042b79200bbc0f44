"""``--dedupe`` without ``-n``: the selection is settled once each photo has its keeper."""

import warnings
from typing import Any

import fairselect
from fairselect._cli.options import Options, given_options
from fairselect._cli.wording import flag
from fairselect._utils.arrays import Array

TITLE = "One photo of each set of duplicates"


def keeper_selector(options: Options, labels: Array | None) -> Any:
    """Fit it on one coordinate, the position of each photo's keeper. Each keeper then covers just its duplicates."""
    return fairselect.FairCoverSelector(
        fairselect.objectives.RadiusCover(0.5),
        coverage=options.coverage or 1.0,
        shares=dict.fromkeys(["all"] if labels is None else labels, (0, 1)),
        verbose=False,
    )


def warn_of_idle_options(options: Options) -> None:
    for option in given_options(options, "shares", "marginals", "tolerance", "certify"):
        warnings.warn(
            f"{flag(option)} has no effect on --dedupe alone. Add -n to choose among the distinct photos.", stacklevel=2
        )
