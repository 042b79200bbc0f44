"""Pictures of a selection.

Each function takes a fitted selector (or a ``Pipeline``, ``FitOnSubset``, ``Resampler``, or PyTorch subset or
sampler that holds one), draws on ``ax`` or on a new figure, and returns the axes.
"""

from fairselect._utils.extras import needs_extra

with needs_extra("plot"):
    from fairselect.plot._coverage import coverage_curve
    from fairselect.plot._map import selection_map
    from fairselect.plot._shares import share_bars, share_radar
    from fairselect.plot._sheet import contact_sheet

__all__ = ["contact_sheet", "coverage_curve", "selection_map", "share_bars", "share_radar"]
