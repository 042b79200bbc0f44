"""What makes a subset good. Pass one of these, or its name in snake case, to any selector."""

from fairselect._naming import publish
from fairselect.objectives._base import Objective, State
from fairselect.objectives._custom import CustomObjective
from fairselect.objectives._facility_location import FacilityLocation
from fairselect.objectives._feature_based import FeatureBased
from fairselect.objectives._graph_cut import GraphCut
from fairselect.objectives._log_det import LogDet
from fairselect.objectives._set_cover import SetCover

__all__ = [
    "CustomObjective",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "LogDet",
    "Objective",
    "SetCover",
    "State",
]

publish(globals())
