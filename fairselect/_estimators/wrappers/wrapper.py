"""What the estimators that hold a selector share."""

from typing import Any

from sklearn import get_config

from fairselect._utils.pickling import VersionedPickle


class SelectorWrapper(VersionedPickle):
    selector: Any
    selector_: Any

    @property
    def n_features_in_(self) -> int:
        return self.selector_.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        return self.selector_.feature_names_in_

    def _check_selector(self) -> None:
        selector = self.selector
        if isinstance(selector, type) or not (hasattr(selector, "get_support") and hasattr(selector, "report")):
            raise TypeError(
                f"The first argument must be a fairselect selector, such as FairCoverSelector(), got {selector!r}."
            )


def is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])
