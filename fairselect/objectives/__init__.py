"""What makes a subset good. Pass one of these, or its name in snake case, to any selector."""

from fairselect._core.oracle import State
from fairselect._utils.pickling import publish
from fairselect.objectives._base import Objective
from fairselect.objectives._custom import CustomObjective
from fairselect.objectives._distribution.objective import Distribution
from fairselect.objectives._facility_location.objective import FacilityLocation
from fairselect.objectives._feature_based.objective import FeatureBased
from fairselect.objectives._graph_cut.objective import GraphCut
from fairselect.objectives._log_det.objective import LogDet
from fairselect.objectives._mixture.objective import Mixture
from fairselect.objectives._radius_cover.objective import RadiusCover
from fairselect.objectives._scores import Scores
from fairselect.objectives._set_cover.objective import SetCover

__all__ = [
    "CustomObjective",
    "Distribution",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "LogDet",
    "Mixture",
    "Objective",
    "RadiusCover",
    "Scores",
    "SetCover",
    "State",
]

publish(globals())
