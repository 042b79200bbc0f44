"""From a torch ``Dataset`` and a selector to a fair training subset, in one call."""

from fairselect._utils.extras import needs_extra

with needs_extra("vision"):
    from fairselect.pytorch._select import select_sampler, select_subset
    from fairselect.pytorch._selected import SelectedSampler, SelectedSubset

__all__ = ["SelectedSampler", "SelectedSubset", "select_sampler", "select_subset"]
