"""The compiled float32 network against torch."""

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

from fairselect.vision import ResNet18Embedder
from fairselect.vision._convolution import Convolution
from fairselect.vision._network import can_run_compiled
from fairselect.vision._weights import DEFAULT_WEIGHTS, load_model

pytestmark = pytest.mark.skipif(not can_run_compiled(), reason="torch runs the network on this CPU")


def unusual_images(photo):
    noise = np.random.default_rng(0).integers(0, 256, (224, 224, 3), dtype=np.uint8)
    checks = np.uint8(255) * (np.indices((235, 235)).sum(0) % 2).astype(np.uint8)
    return [photo(0), noise, checks, noise // 64, np.zeros((9, 9), np.uint8), np.full((9, 9), 255, np.uint8)]


@pytest.mark.parametrize(("filter_side", "stride"), [(3, 1), (3, 2), (1, 2), (7, 2)])
def test_convolutions_match_torch_at_every_size(filter_side, stride):
    generator = torch.Generator().manual_seed(0)
    weight, bias = torch.randn(32, 5, filter_side, filter_side, generator=generator), torch.arange(32.0) - 16
    for side in range(1, 14):
        images = torch.randn(1 + side % 3, side, side, 5, generator=generator)
        expected = torch.conv2d(images.permute(0, 3, 1, 2), weight, bias, stride, filter_side // 2).permute(0, 2, 3, 1)
        convolution = Convolution(weight.numpy(), bias.numpy(), stride, side)
        np.testing.assert_allclose(convolution(images.numpy()), expected.relu(), atol=1e-4)
        found = convolution(images.numpy(), add_to=np.ones(expected.shape, np.float32), floor=-np.inf)
        np.testing.assert_allclose(found, expected + 1, atol=1e-4)


@pytest.mark.parametrize("side", [1, 33, 101, 224])
def test_features_match_torch_on_any_kind_of_image(photo, side):
    compiled, through_torch = (
        ResNet18Embedder(weights, image_size=side, precision="float32", device="cpu").transform(unusual_images(photo))
        for weights in (DEFAULT_WEIGHTS, load_model(DEFAULT_WEIGHTS))
    )
    np.testing.assert_allclose(compiled, through_torch, atol=1e-4, rtol=1e-4)


def test_neither_the_batch_nor_the_threads_change_a_bit(photo, embedder, monkeypatch):
    images = unusual_images(photo)
    alone = embedder(image_size=64, batch_size=1, device="cpu").transform(images)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    mixed = embedder(image_size=64, device="cpu").transform(images[::-1] * 3)
    np.testing.assert_array_equal(mixed, np.tile(alone[::-1], (3, 1)))


def test_nan_in_the_weights_is_refused(tmp_path, photo, embedder):
    state = {name: tensor.clone() for name, tensor in load_model(DEFAULT_WEIGHTS).state_dict().items()}
    state["layer2.0.conv1.weight"][3, 3, 1, 1] = np.nan
    save_file(state, tmp_path / "weights")
    with pytest.raises(ValueError, match="NaN or infinity"):
        embedder(tmp_path / "weights").transform(photo(0))
