"""An objective from its name."""

from typing import Any

from fairselect.objectives._base import Objective
from fairselect.objectives._distribution.objective import Distribution
from fairselect.objectives._facility_location.objective import FacilityLocation
from fairselect.objectives._feature_based.objective import FeatureBased
from fairselect.objectives._graph_cut.objective import GraphCut
from fairselect.objectives._log_det.objective import LogDet
from fairselect.objectives._scores import Scores
from fairselect.objectives._set_cover.objective import SetCover

OBJECTIVE_NAMES = {
    "facility_location": FacilityLocation,
    "distribution": Distribution,
    "log_det": LogDet,
    "set_cover": SetCover,
    "graph_cut": GraphCut,
    "feature_based": FeatureBased,
    "scores": Scores,
}
_NEED_PARAMETERS = {
    "radius_cover": "RadiusCover(radius)",
    "mixture": "Mixture([(weight, objective), ...])",
}


def as_objective(objective: Any) -> Objective:
    """An objective whose parameters have been checked."""
    if isinstance(objective, str):
        if objective in _NEED_PARAMETERS:
            raise ValueError(
                f"objective={objective!r} needs parameters. Pass fairselect.objectives.{_NEED_PARAMETERS[objective]}."
            )
        if objective not in OBJECTIVE_NAMES:
            raise ValueError(f"objective must be one of {list(OBJECTIVE_NAMES)}, got {objective!r}.")
        objective = OBJECTIVE_NAMES[objective]()
    if isinstance(objective, type) and issubclass(objective, Objective):
        raise TypeError(f"objective must be an instance. Pass {objective.__name__}(), with parentheses.")
    if not isinstance(objective, Objective):
        cure = "Wrap a function in CustomObjective." if callable(objective) else "Other parameters go by keyword."
        raise TypeError(f"objective must be one of {list(OBJECTIVE_NAMES)} or an Objective, got {objective!r}. {cure}")
    objective._check()
    return objective
