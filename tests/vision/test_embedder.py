import errno
import os
import pickle
from pathlib import Path

import huggingface_hub
import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file, save_file
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from torch.utils.data import ConcatDataset, Dataset, Subset, TensorDataset
from torchvision import datasets, transforms
from torchvision.models import ResNet18_Weights, resnet18

from benchmarks.datasets import data_path
from fairselect.vision import ResNet18Embedder, _network, list_images

NORMALIZE = transforms.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])
TIMM = transforms.Compose(
    [
        transforms.Resize(235, transforms.InterpolationMode.BICUBIC),
        transforms.CenterCrop(224),
        transforms.ToTensor(),
        NORMALIZE,
    ]
)


@pytest.fixture(scope="module")
def model():
    model = resnet18()
    model.load_state_dict(load_file(huggingface_hub.hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors")))
    return model.eval()


def plain_features(model, images, preprocess=TIMM):
    backbone = torch.nn.Sequential(*list(model.children())[:-1])
    with torch.no_grad():
        return backbone(torch.stack([preprocess(image) for image in images])).flatten(1).numpy()


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=1e-4)


def test_features_match_a_plain_torchvision_model(model, photo):
    images = [photo(0, (320, 240)), photo(1, (240, 500))]
    features = ResNet18Embedder(precision="float32").transform(images)
    assert features.shape == (2, 512) and features.dtype == np.float32
    np.testing.assert_allclose(features, plain_features(model, images), atol=2e-4)


def test_bfloat16_is_close_on_real_photos(model):
    paths = list_images(data_path("flowers"))[0][::70]
    features = ResNet18Embedder(precision="bfloat16").transform(paths)
    expected = plain_features(model, [Image.open(path) for path in paths])
    assert features.dtype == np.float32
    assert torch.cosine_similarity(torch.tensor(features), torch.tensor(expected)).min() > 0.999


@pytest.mark.parametrize(("has_it", "precision"), [(True, "bfloat16"), (False, "float32")])
def test_auto_precision_follows_the_cpu(monkeypatch, embedder, photo, has_it, precision):
    monkeypatch.setattr(_network, "cpu_has_bfloat16", lambda: has_it)
    found = embedder(precision="auto", device="cpu").transform([photo(0)])
    np.testing.assert_array_equal(found, embedder(precision=precision, device="cpu").transform([photo(0)]))


class OwnDataset(Dataset):
    def __init__(self, paths, transform):
        self.paths, self.transform = paths, transform

    def __len__(self):
        return len(self.paths)

    def __getitem__(self, position):
        return {"image": self.transform(Image.open(self.paths[position])), "label": 0}


def test_every_container_gives_the_same_rows_in_order(folder, embedder):
    paths, _ = list_images(folder)
    small = torch.nn.Sequential(torch.nn.AdaptiveAvgPool2d(3), torch.nn.Flatten())
    expected = np.concatenate([embedder(small).transform(path) for path in paths])
    pixels = torch.stack([transforms.PILToTensor()(Image.open(path)) for path in paths])
    training = transforms.Compose([transforms.RandomResizedCrop(8), transforms.ToTensor(), NORMALIZE])
    image_folder = datasets.ImageFolder(folder, training)
    containers = [
        folder,
        str(folder),
        np.array(paths, dtype=str),
        pd.Series(paths, index=range(12, 0, -1)),
        (path for path in paths),
        tuple(map(Image.open, paths)),
        TensorDataset(pixels, torch.arange(12)),
        image_folder,
        datasets.ImageFolder(folder, training, loader=Image.open),
        ConcatDataset([Subset(image_folder, range(5)), Subset(image_folder, torch.arange(5, 12))]),
        OwnDataset(paths, transforms.Compose([transforms.ToTensor(), NORMALIZE])),
    ]
    for images in containers:
        assert_same(embedder(small, batch_size=5, n_jobs=3).transform(images), expected)
    assert image_folder.transform is training


def test_local_weight_files(tmp_path, model, embedder, photo):
    state = model.state_dict()
    save_file(state, tmp_path / "a.bin")
    wrapped = {f"module.{key}": value for key, value in state.items() if "num_batches" not in key}
    torch.save({"epoch": 3, "state_dict": {**wrapped, "module.fc.bias": torch.zeros(2)}}, tmp_path / "b.pth")
    expected = embedder().transform([photo(0)])
    for weights in [tmp_path / "a.bin", str(tmp_path / "b.pth"), model]:
        assert_same(embedder(weights).transform([photo(0)]), expected)


def test_a_users_module_and_seed_are_left_alone(embedder, photo):
    module = torch.nn.Sequential(torch.nn.Conv2d(3, 2, 16, 16), torch.nn.BatchNorm2d(2), torch.nn.Dropout())
    seed = torch.get_rng_state()
    features = embedder(module, precision="auto").transform([photo(0), photo(0)])
    embedder().transform([photo(0)])
    assert features.shape == (2, 8)
    assert_same(features[0], features[1])
    np.testing.assert_allclose(embedder(module, precision="bfloat16").transform(photo(0)), features[:1], atol=0.05)
    assert module.training and not module[1].running_mean.any()
    assert torch.equal(seed, torch.get_rng_state())


def test_torchvision_weights_come_with_their_own_preprocessing(monkeypatch, model, photo):
    calls = []

    def download(url, **options):
        calls.append((url, options["weights_only"]))
        return {key: value.clone() for key, value in model.state_dict().items()}

    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", download)
    official, images = ResNet18_Weights.IMAGENET1K_V1, [photo(0, (400, 300))]
    for weights in ["torchvision", official]:
        features = ResNet18Embedder(weights, precision="float32").transform(images)
        np.testing.assert_allclose(features, plain_features(model, images, official.transforms()), atol=2e-4)
    assert calls == [(official.url, True)] * 2


@pytest.mark.parametrize("weights", ["timm/resnet18.a1_in1k", "torchvision"])
def test_a_failed_download_is_an_error_and_no_fallback(monkeypatch, weights):
    def offline(*arguments, **options):
        raise ConnectionError("offline")

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_: None)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", offline)
    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", offline)
    with pytest.raises(OSError, match="give its path as the weights"):
        ResNet18Embedder(weights).fit()


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_bad_weight_files_are_refused_and_pickled_code_is_not_run(tmp_path):
    torch.save({"conv1.weight": Touches(tmp_path / "ran")}, tmp_path / "code.pth")
    torch.save({"conv1.weight": torch.zeros(1)}, tmp_path / "other.pth")
    (tmp_path / "empty.safetensors").touch()
    for name, message in [
        ("code.pth", "never run"),
        ("other.pth", "is missing"),
        ("empty.safetensors", "damaged"),
    ]:
        with pytest.raises(ValueError, match=f"{name}.*{message}"):
            ResNet18Embedder(tmp_path / name).fit()
    assert not (tmp_path / "ran").exists()
    with pytest.raises(FileNotFoundError, match="no weights file 'imagenet'"):
        ResNet18Embedder("imagenet").fit()


@pytest.mark.parametrize(
    "parameters",
    [
        {"weights": None},
        {"preprocessing": "clip"},
        {"image_size": 0},
        {"precision": "half"},
        {"device": "cuda:99"},
        {"device": "gpu"},
        {"batch_size": 2.5},
        {"cache": True},
        {"n_jobs": 0},
        {"verbose": "yes"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(parameters, photo):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        ResNet18Embedder(**parameters).transform([photo(0)])


def test_labels_of_another_length_are_refused_before_the_work(folder, embedder, embedded):
    with pytest.raises(ValueError, match="12 images but 11 labels"):
        embedder().fit_transform(folder, [0] * 11)
    assert embedded == []


def test_progress_bar(folder, embedder, capsys):
    embedder(torch.nn.Flatten()).transform(folder)
    assert capsys.readouterr().err == ""
    embedder(torch.nn.Flatten(), verbose=True).transform(folder)
    assert "12/12" in capsys.readouterr().err


def test_clones_and_pickles_are_small_and_equal(folder, embedder):
    fitted = embedder().fit(folder)
    assert len(pickle.dumps(fitted)) < 1000
    for twin in [clone(fitted), pickle.loads(pickle.dumps(fitted))]:
        np.testing.assert_array_equal(twin.transform(folder), fitted.transform(folder))


def test_a_column_of_paths_in_a_frame(folder, embedder):
    frame = pd.DataFrame({"path": map(str, list_images(folder)[0]), "age": 1}, index=list("abcdefghijkl"))
    steps = make_column_transformer((embedder(), ["path"]), verbose_feature_names_out=False)
    found = steps.set_output(transform="pandas").fit_transform(frame)
    assert found.index.equals(frame.index) and found.columns[-1] == "resnet18embedder511"
    assert_same(found.to_numpy(), embedder().transform(folder))


def test_in_a_pipeline_with_a_selector(folder, embedder):
    from fairselect import FairCoverSelector
    from fairselect.objectives import LogDet

    paths, labels = list_images(folder)
    selector = make_pipeline(embedder(), FairCoverSelector(LogDet(), n_samples=6)).fit(paths, labels)[-1]
    assert [path.parent.name for path in selector.transform(paths)] == ["cats"] * 4 + ["dogs"] * 2
    apart = FairCoverSelector(LogDet(), n_samples=6).fit(embedder().transform(paths), labels)
    np.testing.assert_array_equal(selector.indices_, apart.indices_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@estimator_checks.parametrize_with_checks([ResNet18Embedder()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_repr",
        "check_valid_tag_types",
        "check_mixin_order",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_estimators_overwrite_params",
        "check_estimators_fit_returns_self",
        "check_dont_overwrite_parameters",
    ],
)
def test_scikit_learn_checks_that_it_skips_for_lack_of_tabular_input(check):
    getattr(estimator_checks, check)("ResNet18Embedder", ResNet18Embedder())


def test_a_gap_in_the_paths_is_refused_before_the_work(folder, embedder, embedded):
    with pytest.raises(ValueError, match="Item 12 is nan"):
        embedder(batch_size=1, n_jobs=1).transform([*sorted(folder.rglob("*.png")), np.nan])
    assert embedded == []


@pytest.mark.parametrize("weights", ["timm/resnet18.a1_in1k", "torchvision"])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_disk_that_refuses_the_download_is_named(monkeypatch, weights, code, is_wrapped):
    def refuse(*arguments, **options):
        error = OSError(code, os.strerror(code))
        if is_wrapped:
            raise ValueError("The download failed.") from error
        raise error

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_: None)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", refuse)
    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", refuse)
    with pytest.raises(OSError, match=rf"{os.strerror(code)}\. Set \w+_HOME"):
        ResNet18Embedder(weights).fit()


def test_a_wrapped_resnet_loses_its_head_too(model, embedder, photo):
    expected = embedder(model).transform(photo(0))
    parallel = torch.nn.DataParallel(model)
    for wrapped in (parallel, torch.compile(parallel, backend="eager"), torch.optim.swa_utils.AveragedModel(model)):
        np.testing.assert_array_equal(embedder(wrapped).transform(photo(0)), expected)
    assert model.fc.out_features == 1000
    with pytest.warns(UserWarning, match="class scores"):
        embedder(torch.nn.Sequential(torch.nn.Identity(), model)).transform(photo(0))
