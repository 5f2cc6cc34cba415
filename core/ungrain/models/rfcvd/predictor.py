"""P: the small network that predicts the filters' parameter maps. Its weights θ come from the hypernetwork."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from ungrain.kernels import has_kernel
from ungrain.models.rfcvd.layout import MAP_LIMIT


@dataclass(frozen=True)
class Theta:
    """One shot's weights. Those with a leading N are θ0 + Δθ; the rest are θ0 alone."""

    kernels: tuple[Tensor, ...]
    """Three of [width, inputs, k, k]."""
    slopes: Tensor
    """[3, width], of the PReLUs."""
    biases: Tensor
    """[N, 3, width]"""
    head: Tensor
    """[N, MAPS, width]"""
    head_bias: Tensor
    """[N, MAPS]"""
    tables: Tensor
    """[N, TABLES, 64], positive: the filters' shapes over frequency."""


@has_kernel
def predict_maps(features: Tensor, theta: Theta) -> Tensor:
    """Features of the cells [N, FEATURES, h, w] -> positive maps over the tiles, [N, MAPS, h - 1, w - 1]."""
    hidden = features
    for layer, kernel in enumerate(theta.kernels):
        # The first layer gathers a tile's 2x2 cells. The later ones look ever further, and add to it.
        dilation = max(layer, 1)
        output = F.conv2d(hidden, kernel, padding=layer, dilation=dilation) + theta.biases[:, layer, :, None, None]
        output = F.prelu(output, theta.slopes[layer])
        hidden = hidden + output if layer else output
    logs = torch.baddbmm(theta.head_bias[..., None], theta.head, hidden.flatten(2))
    return logs.clamp(-MAP_LIMIT, MAP_LIMIT).exp().unflatten(2, hidden.shape[2:])
