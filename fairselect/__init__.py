"""Pick a small subset that stands for a data set and treats every group fairly."""

from fairselect import algorithms, objectives
from fairselect._compose.fit_on_subset import FitOnSubset
from fairselect._compose.resampler import Resampler
from fairselect._naming import publish
from fairselect._report import GroupReport, Report
from fairselect._selectors.budget import KnapsackPartitionSelector, NonmonotoneCoverSelector
from fairselect._selectors.fair import FairCoverSelector
from fairselect._selectors.quota import QuotaSelector
from fairselect._warnings import TargetNotReachedWarning

__version__ = "1.0.0"

__all__ = [
    "FairCoverSelector",
    "FitOnSubset",
    "GroupReport",
    "KnapsackPartitionSelector",
    "NonmonotoneCoverSelector",
    "QuotaSelector",
    "Report",
    "Resampler",
    "TargetNotReachedWarning",
    "algorithms",
    "objectives",
]

publish(globals())
