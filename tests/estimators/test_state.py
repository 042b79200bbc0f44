"""What a refit, a failed fit and a pickle keep."""

import inspect
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import NotFittedError

import fairselect
from fairselect import FitOnSubset, Resampler
from fairselect.objectives import CustomObjective
from tests.estimators.cases import COMBINATIONS, GROUPS, LIMITED, X, counts_table, each, no_other_warnings

pytestmark = no_other_warnings
FRAME = pd.DataFrame(X).rename(columns="c{}".format)
WRAPPERS = {"fit-on-subset": FitOnSubset(LIMITED["fair"], DummyClassifier()), "resampler": Resampler(LIMITED["fair"])}


def learned(selector):
    attributes = {name: value for name, value in vars(selector).items() if name.endswith("_")}
    return attributes, selector.report()


def modules_named_by(value):
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return {module for module in modules if module.startswith("fairselect")}


@each(COMBINATIONS)
def test_a_refit_forgets_everything(selector):
    refitted = clone(selector).set_params(certify=True).fit(FRAME, GROUPS, initial=[0])
    other = counts_table(20, 5, seed=1)
    np.testing.assert_equal(learned(refitted.set_params(certify=False).fit(other)), learned(clone(selector).fit(other)))
    assert not hasattr(refitted, "bound_") and not hasattr(refitted, "feature_names_in_")


@each(LIMITED)
@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failed_fit_changes_nothing(selector, failure):
    def fails_midway(X, rows):
        if len(rows) == 2:
            raise failure
        return len(rows)

    fresh, fitted = clone(selector), clone(selector).fit(X, GROUPS)
    before = learned(fitted)
    for estimator in (fresh, fitted):
        with pytest.raises(ValueError, match="NaN"):
            estimator.fit(FRAME.iloc[:20] * np.nan)
        with pytest.raises(failure):
            estimator.set_params(objective=CustomObjective(fails_midway)).fit(FRAME.iloc[:20])
    np.testing.assert_equal(learned(fitted), before)
    with pytest.raises(NotFittedError):
        fresh.transform(X)


@each(WRAPPERS)
def test_a_wrapper_keeps_its_last_fit_too(selector):
    wrapper = clone(selector).fit(X, GROUPS)
    before = dict(vars(wrapper))
    with pytest.raises(ValueError, match="NaN"):
        wrapper.fit(X * np.nan, GROUPS)
    assert all(vars(wrapper)[name] is value for name, value in before.items())


@each(COMBINATIONS)
def test_pickles_round_trip_and_name_only_public_modules(selector):
    fitted = clone(selector).set_params(certify=True).fit(FRAME, GROUPS)
    loaded = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_equal(learned(loaded), learned(fitted))
    assert vars(loaded).keys() == vars(fitted).keys()
    assert modules_named_by([fitted, fitted.report()]) == {"fairselect", "fairselect.objectives"}


@each(WRAPPERS)
def test_wrappers_and_warnings_name_only_public_modules(selector):
    assert modules_named_by(clone(selector).fit(X, GROUPS)) == {"fairselect"}
    # Once Dask's distributed is imported, it pickles every exception in a way of its own.
    assert fairselect.TargetNotReachedWarning().__reduce_ex__(4)[0].__module__ == "fairselect"


@each({name: selector for name, selector in COMBINATIONS.items() if name.startswith("quota")} | LIMITED | WRAPPERS)
def test_a_pickle_holds_no_more_than_one_position_for_each_row(selector):
    small, large = (
        len(pickle.dumps(clone(selector).fit(counts_table(n_rows, n_columns), np.resize(GROUPS, n_rows))))
        for n_rows, n_columns in ((30, 8), (300, 200))
    )
    assert large < small + 200 + 8 * 270


@each(LIMITED | WRAPPERS)
def test_a_pickle_from_a_newer_release_is_refused(selector):
    state = selector.__getstate__()
    assert state["_pickle_format"] == 3
    with pytest.raises(ValueError, match=r"format 4, by a newer fairselect.*Upgrade"):
        clone(selector).__setstate__(state | {"_pickle_format": 4})


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_stored_pickle_of_format_1_loads():
    """Never write this file again: it stands for the pickles that users have."""
    stored = pickle.loads((Path(__file__).parent / "fixtures" / "pickle_format_1.pkl").read_bytes())
    rows, labels, report = stored["X"], stored["y"], stored["report"]
    assert {type(selector) for selector in stored["selectors"]} == {type(selector) for selector in LIMITED.values()}
    for selector, indices in zip(stored["selectors"], stored["indices"], strict=True):
        assert selector.transform(rows) == [rows[row] for row in indices]
        assert [group.selected for group in selector.report().groups] == list(selector.group_counts_.values())
        assert learned(clone(selector).fit(rows, labels))[0].keys() - learned(selector)[0].keys() <= {"representative_"}
    assert str(report) == str(stored["selectors"][0].report())
    assert stored["model"].predict(rows).tolist() == ["b"] * 6
    assert stored["resampler"].sample_indices_.tolist() == [1, 4]


def stored_pickle(name):
    return pickle.loads((Path(__file__).parent / "fixtures" / f"pickle_format_1_{name}.pkl").read_bytes())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_stored_objectives_of_format_1_load_and_fit_again():
    stored = stored_pickle("objectives")
    assert stored["result"].indices.tolist() == [1]
    for selector in stored["selectors"]:
        assert type(selector.objective).__name__ in repr(selector)
        assert clone(selector).fit(stored["X"], stored["y"]).value_ == pytest.approx(selector.value_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_stored_vision_and_pytorch_objects_of_format_1_load():
    pytest.importorskip("torchvision")
    stored = stored_pickle("torch")
    assert clone(stored["embedder"]).image_size == 32
    assert [item[:2] for item in stored["subset"]] == [([1, 1], 0), ([11, 3], 1)]
    assert (
        sorted(stored["sampler"])
        == clone(stored["sampler"].selector).fit([[0], [1], [2]] * 2, [0] * 3 + [1] * 3).indices_.tolist()
    )


@pytest.mark.parametrize("estimator", [*LIMITED.values(), *WRAPPERS.values(), fairselect.objectives.LogDet()])
def test_a_parameter_that_is_newer_than_the_pickle_gets_its_default(estimator):
    name, parameter = list(inspect.signature(type(estimator)).parameters.items())[-1]
    old_state = {key: value for key, value in vars(estimator).items() if key != name}
    loaded = type(estimator).__new__(type(estimator))
    loaded.__setstate__(old_state)
    assert getattr(loaded, name, inspect.Parameter.empty) == parameter.default


@pytest.mark.parametrize("module", [fairselect, fairselect.objectives])
def test_the_source_of_public_classes_can_be_read(module):
    for exported in filter(inspect.isclass, (getattr(module, name) for name in module.__all__)):
        assert f"class {exported.__name__}" in inspect.getsource(exported)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_stored_pickle_of_format_2_loads():
    """Never write this file again: it stands for the pickles that users have."""
    stored = pickle.loads((Path(__file__).parent / "fixtures" / "pickle_format_2.pkl").read_bytes())
    np.testing.assert_allclose(stored["encoder"].transform(pd.DataFrame(stored["table"])), stored["encoded"])
    stream = stored["stream"].partial_fit(np.array(stored["X"]), groups=stored["y"])
    assert (stream.n_rows_in_, stream.group_counts_) == (80, {0: 2, 1: 2})
    for selector, report in zip(stored["selectors"], stored["reports"], strict=True):
        assert str(selector.report()) == str(report)
        assert sorted(selector.transform(stored["y"])) == [0, 0, 1, 1]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_stored_pickle_of_format_3_loads():
    """Never write this file again: it stands for the pickles that users have."""
    stored = pickle.loads((Path(__file__).parent / "fixtures" / "pickle_format_3.pkl").read_bytes())
    frame = pd.DataFrame(stored["table"])
    np.testing.assert_allclose(stored["encoder"].transform(frame), stored["encoded"])
    for stream in stored["streams"]:
        stream.partial_fit(frame, groups=stored["y"])
        assert (stream.n_rows_in_, stream.group_counts_) == (80, {0: 2, 1: 2})
    for selector, report in zip(stored["selectors"], stored["reports"], strict=True):
        assert str(selector.report()) == str(report)
        assert sorted(selector.transform(stored["y"])) == [0, 0, 1, 1]
    assert str(stored["sample"].estimate(stored["values"])) == str(stored["estimate"])
