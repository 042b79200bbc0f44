"""Pick a small subset that stands for a data set and treats every group fairly."""

from fairselect import algorithms, objectives
from fairselect._estimators.budget import KnapsackPartitionSelector, NonmonotoneCoverSelector
from fairselect._estimators.evaluation.selector import EvaluationSelector
from fairselect._estimators.fair import FairCoverSelector
from fairselect._estimators.labeling.selector import LabelingSelector
from fairselect._estimators.quota import QuotaSelector
from fairselect._estimators.streaming.estimator import StreamingSelector
from fairselect._estimators.training.selector import TrainingSelector
from fairselect._estimators.wrappers.fit_on_subset import FitOnSubset
from fairselect._estimators.wrappers.resampler import Resampler
from fairselect._report.estimate import Estimate
from fairselect._report.report import GroupReport, Report
from fairselect._tables import TableEncoder
from fairselect._utils.pickling import publish
from fairselect._utils.warnings import TargetNotReachedWarning

__version__ = "1.0.0"

__all__ = [
    "Estimate",
    "EvaluationSelector",
    "FairCoverSelector",
    "FitOnSubset",
    "GroupReport",
    "KnapsackPartitionSelector",
    "LabelingSelector",
    "NonmonotoneCoverSelector",
    "QuotaSelector",
    "Report",
    "Resampler",
    "StreamingSelector",
    "TableEncoder",
    "TargetNotReachedWarning",
    "TrainingSelector",
    "algorithms",
    "objectives",
]

publish(globals())
