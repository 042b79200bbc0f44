"""Pictures of a selection.

Each function takes a fitted selector (or a ``Pipeline``, ``FitOnSubset``, ``Resampler``, or PyTorch subset or
sampler that holds one). All but `gallery` draw on ``ax`` or on a new figure, and return the axes.
"""

from fairselect._utils.extras import needs_extra

with needs_extra("plot"):
    from fairselect.plot._coverage import coverage_curve
    from fairselect.plot._gallery import gallery
    from fairselect.plot._map import selection_map
    from fairselect.plot._shares import share_bars, share_radar
    from fairselect.plot._sheet import contact_sheet

__all__ = ["contact_sheet", "coverage_curve", "gallery", "selection_map", "share_bars", "share_radar"]
