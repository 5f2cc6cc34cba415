"""The sRGB curve and 3x3 colour matrices, on tensors [..., 3, H, W]."""

import torch
from kornia.color import linear_rgb_to_rgb, rgb_to_linear_rgb
from torch import Tensor

from ungrain.degradations.checks import check_triple
from ungrain.errors import UsageError

Triple = tuple[float, float, float]
Matrix = tuple[Triple, Triple, Triple]

IDENTITY: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

_KR, _KG, _KB = 0.2126, 0.7152, 0.0722
# BT.709: luma spans 0..1 and each chroma -0.5..0.5.
RGB_TO_YCBCR = torch.tensor(
    [
        [_KR, _KG, _KB],
        [-_KR / (2 - 2 * _KB), -_KG / (2 - 2 * _KB), 0.5],
        [0.5, -_KG / (2 - 2 * _KR), -_KB / (2 - 2 * _KR)],
    ]
)
YCBCR_TO_RGB = torch.linalg.inv(RGB_TO_YCBCR)


def srgb_to_linear(image: Tensor) -> Tensor:
    """Decodes sRGB without clamping: the straight segment continues below 0, and the power above 1."""
    return rgb_to_linear_rgb(image)


def linear_to_srgb(image: Tensor) -> Tensor:
    """The inverse of `srgb_to_linear`."""
    return linear_rgb_to_rgb(image)


def mix_channels(matrix: Tensor | Matrix, image: Tensor) -> Tensor:
    """Multiplies each pixel, as a column, by `matrix`."""
    weights = torch.as_tensor(matrix, dtype=image.dtype, device=image.device)
    return (weights @ image.flatten(-2)).unflatten(-1, image.shape[-2:])


def as_matrix(tensor: Tensor) -> Matrix:
    """A 3x3 tensor as tuples, which a frozen dataclass can compare, hash and print."""
    (a, b, c), (d, e, f), (g, h, i) = tensor.tolist()
    return (a, b, c), (d, e, f), (g, h, i)


def check_matrix(name: str, matrix: Matrix) -> None:
    if len(matrix) != 3:
        raise UsageError(f"{name} must have three rows, got {len(matrix)}")
    for row in matrix:
        check_triple(f"each row of {name}", row)
