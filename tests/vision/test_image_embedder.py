"""ImageEmbedder against each library's own way of running the model. The models are tiny and random."""

import pickle
import pickletools

import numpy as np
import pytest
import timm
import torch
import transformers as hf
from sklearn.base import clone
from torch.nn.utils import parametrizations, prune, spectral_norm
from torchvision.models import ResNet
from torchvision.models.resnet import BasicBlock

from fairselect.vision import ImageEmbedder, ResNet18Embedder, _backbones
from tests.vision.conftest import make_photo

PHOTOS = [make_photo(seed, size) for seed, size in enumerate([(96, 72), (50, 80), (64, 3)])]
SMALL = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}
VIT = SMALL | {"image_size": 32, "patch_size": 8}
CROPPING = {"size": {"shortest_edge": 36}, "crop_size": {"height": 32, "width": 32}, "image_mean": [0.2, 0.3, 0.4]}
CASES = {
    "dinov2": (lambda: hf.Dinov2Model(hf.Dinov2Config(**VIT)), lambda model, x: model(x).pooler_output),
    # Loaded without its head, a classifier gains a pooler with random weights.
    "classifier": (
        lambda: hf.ViTForImageClassification(hf.ViTConfig(**VIT)),
        lambda model, x: model.vit(x).last_hidden_state[:, 0],
    ),
    "resnet": (
        lambda: hf.ResNetForImageClassification(hf.ResNetConfig(embedding_size=8, hidden_sizes=[8], depths=[1])),
        lambda model, x: model.resnet(x).pooler_output.flatten(1),
    ),
    "clip": (
        lambda: hf.CLIPModel(hf.CLIPConfig(text_config=SMALL, vision_config=VIT, projection_dim=6)),
        lambda model, x: model.visual_projection(model.vision_model(x).pooler_output),
    ),
}


def saved(case, folder):
    torch.manual_seed(0)
    model, processor = CASES[case][0]().eval(), hf.BitImageProcessor(**CROPPING)
    model.save_pretrained(folder)
    processor.save_pretrained(folder)
    return model, processor


@pytest.mark.parametrize("case", CASES)
def test_a_transformers_model_gets_its_own_preprocessing_and_loses_its_head(case, tmp_path, capfd):
    model, processor = saved(case, tmp_path)
    with torch.no_grad():
        pixels = processor(PHOTOS, return_tensors="pt", input_data_format="channels_last").pixel_values
        expected = CASES[case][1](model, pixels)
    module, seed = type(model).from_pretrained(tmp_path).train(), torch.get_rng_state()
    capfd.readouterr()
    for given in (tmp_path, module):
        np.testing.assert_allclose(ImageEmbedder(given).transform(PHOTOS), expected, atol=1e-5)
    assert module.training and torch.equal(seed, torch.get_rng_state()) and capfd.readouterr().err == ""


@pytest.fixture(scope="module")
def timm_model():
    return timm.create_model("test_convnext", pretrained_cfg_overlay={"input_size": (3, 32, 32), "crop_pct": 0.8})


def test_a_timm_model_as_a_module_and_as_a_folder(timm_model, tmp_path):
    timm.models._hub.save_for_hf(timm_model, tmp_path, safe_serialization=True)
    headless = timm.create_model(f"local-dir:{tmp_path}", pretrained=True, num_classes=0).eval()
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(timm_model))
    expected = headless(torch.stack([transform(photo) for photo in PHOTOS])).detach()
    for given in (timm_model, torch.nn.DataParallel(timm_model), str(tmp_path)):
        np.testing.assert_allclose(ImageEmbedder(given).transform(PHOTOS), expected, atol=1e-5)
    assert timm_model.num_classes == 1000


def test_a_name_in_timm_gives_the_default_embedders_features():
    expected = ResNet18Embedder(precision="float32").transform(PHOTOS[:2])
    np.testing.assert_allclose(ImageEmbedder("resnet18.a1_in1k").transform(PHOTOS[:2]), expected, atol=1e-3)


def test_the_whole_frame_shows_the_edges(timm_model, tmp_path):
    saved("dinov2", tmp_path)
    frames = np.tile(np.asarray(make_photo(0, (128, 48))), (2, 1, 1, 1))
    frames[1, :, :12] = 0
    for embedder in (ImageEmbedder(tmp_path), ImageEmbedder(timm_model), ResNet18Embedder(image_size=32)):
        embedder.set_params(cache=tmp_path / "cache")
        assert np.allclose(*embedder.transform(frames), atol=1e-5)
        assert not np.allclose(*embedder.set_params(whole_frame=True).transform(frames), atol=1e-3)


def test_the_cache_follows_the_weights_and_the_preprocessing(tmp_path, monkeypatch):
    model, _ = saved("dinov2", tmp_path)
    cached, plain = ImageEmbedder(tmp_path, cache=tmp_path / "cache"), ImageEmbedder(tmp_path)
    first = cached.transform(PHOTOS)
    with monkeypatch.context() as patch:
        patch.setattr(_backbones, "_pooled", None)
        np.testing.assert_array_equal(cached.transform(PHOTOS), first)
    model.layernorm.bias.data += 1
    for changed in (hf.BitImageProcessor(**CROPPING | {"image_mean": [0.9] * 3}), model):
        changed.save_pretrained(tmp_path)
        np.testing.assert_array_equal(cached.transform(PHOTOS), plain.transform(PHOTOS))
        assert not np.allclose(cached.transform(PHOTOS), first)


def test_a_checkpoint_with_gaps_is_refused(tmp_path):
    model, _ = saved("dinov2", tmp_path)
    model.config.num_hidden_layers = 2
    model.config.save_pretrained(tmp_path)
    with pytest.raises(OSError, match=r"lacks \d+ tensors"):
        ImageEmbedder(tmp_path).fit()


@pytest.mark.parametrize("name", ["no_such_architecture", "./missing", "."])
def test_a_model_that_cannot_be_loaded_is_named(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OSError, match=f"Cannot load the image model '{name}'.*facebook/dinov2-small"):
        ImageEmbedder(name).transform(PHOTOS)


def test_it_is_an_estimator_whose_pickle_names_its_public_home():
    embedder = ImageEmbedder(torch.nn.AdaptiveAvgPool2d(2)).set_output(transform="pandas")
    content = pickle.dumps(clone(embedder))
    assert pickle.loads(content).transform(PHOTOS).columns[-1] == "imageembedder11"
    assert not any("fairselect.vision._" in str(word) for _, word, _ in pickletools.genops(content))
    with pytest.raises(ValueError, match="model must be a name"):
        ImageEmbedder(3).fit()


def halve(layer):
    layer.forward = lambda x: torch.nn.Conv2d.forward(layer, x) / 2


@pytest.mark.parametrize(
    "alter",
    [
        lambda model: model.bn1.register_forward_hook(lambda layer, inputs, output: output.flip(1)),
        lambda model: model.conv1.register_forward_hook(lambda layer, inputs, output: output + 1),
        lambda model: model.layer1[0].bn2.register_forward_pre_hook(lambda layer, inputs: inputs[0].abs()),
        lambda model: prune.l1_unstructured(model.conv1, "weight", 0.5),
        lambda model: prune.l1_unstructured(model.bn1, "weight", 0.5),
        lambda model: spectral_norm(model.conv1),
        lambda model: parametrizations.spectral_norm(model.conv1),
        lambda model: parametrizations.weight_norm(model.conv1),
        lambda model: halve(model.conv1),
    ],
)
def test_an_altered_resnet_computes_what_it_does_in_torch(alter):
    torch.manual_seed(0)
    model = ResNet(BasicBlock, [1, 1, 1, 1])
    model.fc = torch.nn.Identity()
    alter(model)
    pixels = np.asarray(make_photo(0, (32, 32)))[None]
    inputs = torch.tensor((pixels / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225], dtype=torch.float32)
    model(torch.rand(2, 3, 32, 32))  # as in training, which leaves computed weights on the layers
    expected = model.eval()(inputs.permute(0, 3, 1, 2)).detach()
    found = ResNet18Embedder(model, image_size=32, whole_frame=True).transform(pixels)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4)
