"""Training the boundary network with PyTorch, from scratch or from existing weights.

The network is a small U-Net, which predicts the log-odds of a boundary between each two adjacent
pixels. The loss is the cross-entropy, plus a Poisson term that tolerates small errors of position.

This is the only module that imports PyTorch. The kernels are optimised by Muon (Jordan et al.,
2024), which replaces each momentum matrix by the nearest orthogonal one, and all other parameters
by Adam. A network that starts from scratch has batch normalisation, which is folded into the
convolutions when the weights are exported.
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from seedscv._boundary_network.architecture import ACTIVATION_STEPS, LAYERS, MAX_ACTIVATION
from seedscv._boundary_network.crops import Batch
from seedscv._boundary_network.weights import BoundaryWeights, RealLayer

_INPUT_GAINS = np.array([1, 3, 3], np.float32)
"""Factors that give lightness and the two colours a similar spread, which speeds up training."""
_INITIAL_LOG_ODDS = -4.0
"""The output of an untrained network. About 2% of neighbouring pixels lie in different segments."""
_BLOCK_LOSS_WEIGHT = 1.5
"""The weight of finding a boundary within a 4×4 block, against that of its exact position."""
_WARM_UP_SHARE = 0.02
"""The share of the steps over which the learning rate rises from zero."""
_DECAY_SHARE = 0.7
"""The share of the steps, at the end, over which the learning rate falls to zero."""
_MOMENTUM = 0.95
"""The share of Muon's momentum that each step keeps. Higher is steadier, but reacts later."""

_WEIGHT_DECAY = 0.02
"""The share of a normalised kernel that is removed in a step, for each unit of learning rate."""
_ADAM_RATE_FACTOR = 0.3
"""Adam's learning rate as a multiple of Muon's."""
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
"""The coefficients of Muon's odd polynomial, which moves every singular value toward 1."""
_NEWTON_SCHULZ_STEPS = 5
"""How often that polynomial is applied. More steps come nearer to orthogonal, and take longer."""


class TrainableNetwork(nn.Module):  # type: ignore[misc]
    """The boundary network in real numbers. It starts from `start`, or else from random weights."""

    def __init__(self, start: BoundaryWeights | None = None) -> None:
        super().__init__()
        self.is_normalised = start is None
        self.convolutions = nn.ModuleList()
        self.normalisations = nn.ModuleList()
        for shape in LAYERS:
            has_norm = self.is_normalised and shape is not LAYERS[-1]
            sizes = shape.inputs, shape.outputs, shape.kernel, shape.stride, shape.padding
            self.convolutions.append(nn.Conv2d(*sizes, bias=not has_norm))
            self.normalisations.append(
                nn.BatchNorm2d(shape.outputs, momentum=0.02) if has_norm else nn.Identity()
            )
        if start is None:
            nn.init.constant_(self.convolutions[-1].bias, _INITIAL_LOG_ODDS)
        else:
            self._load(start)
        self.to(memory_format=torch.channels_last)

    def _load(self, weights: BoundaryWeights) -> None:
        for index, (kernels, biases) in enumerate(weights.dequantise()):
            if index == 0:
                kernels = kernels / _INPUT_GAINS
            self.convolutions[index].weight.data.copy_(_channels_first(kernels))
            self.convolutions[index].bias.data.copy_(torch.from_numpy(biases))

    def forward(self, inputs: np.ndarray) -> Tensor:
        """Return the log-odds (N, 8, H / 2, W / 2) for centred channels (N, H, W, 3)."""
        features = _channels_first(inputs * (_INPUT_GAINS / ACTIVATION_STEPS))
        outputs: list[Tensor] = []
        for index, shape in enumerate(LAYERS):
            if shape.skip is not None:
                features = functional.interpolate(features, scale_factor=2) + outputs[shape.skip]
            features = self.normalisations[index](self.convolutions[index](features))
            if shape is not LAYERS[-1]:
                features = functional.hardtanh(features, 0, MAX_ACTIVATION / ACTIVATION_STEPS)
            outputs.append(features)
        return features

    def export(self) -> BoundaryWeights:
        """Return the integer weights, with batch normalisation and the input gains folded in."""
        layers: list[RealLayer] = []
        for convolution, norm in zip(self.convolutions, self.normalisations, strict=True):
            kernels, biases = convolution.weight, convolution.bias
            if isinstance(norm, nn.BatchNorm2d):
                gains = norm.weight / torch.sqrt(norm.running_var + norm.eps)
                kernels = kernels * gains[:, None, None, None]
                biases = norm.bias - norm.running_mean * gains
            real_kernels = kernels.detach().permute(0, 2, 3, 1).numpy()
            if not layers:
                real_kernels = real_kernels * _INPUT_GAINS
            layers.append(RealLayer(real_kernels, biases.detach().numpy()))
        return BoundaryWeights.quantise(layers)


def train(
    network: TrainableNetwork, next_batch: Callable[[], Batch], steps: int, peak_rate: float
) -> Iterator[float]:
    """Train the network in place, and yield the loss after each step."""
    kernels = [convolution.weight for convolution in network.convolutions[:-1]]
    others = [each for each in network.parameters() if all(each is not k for k in kernels)]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    momenta = [torch.zeros_like(kernel) for kernel in kernels]
    decay = _WEIGHT_DECAY if network.is_normalised else 0.0
    for step in range(steps):
        progress = (step + 0.5) / steps
        rate = peak_rate * min(progress / _WARM_UP_SHARE, 1, (1 - progress) / _DECAY_SHARE)
        batch = next_batch()
        loss = _loss(network(batch.inputs), batch)
        network.zero_grad()
        loss.backward()
        adam.param_groups[0]["lr"] = _ADAM_RATE_FACTOR * rate
        adam.step()
        with torch.no_grad():
            for kernel, momentum in zip(kernels, momenta, strict=True):
                momentum.lerp_(kernel.grad, 1 - _MOMENTUM)
                # This is Nesterov momentum: the gradient is blended with the updated momentum.
                direction = _orthogonalise(kernel.grad.lerp(momentum, _MOMENTUM).flatten(1))
                kernel.mul_(1 - rate * decay).sub_(direction.view(kernel.shape), alpha=rate)
        yield loss.item()


def _channels_first(array: np.ndarray) -> Tensor:
    return torch.from_numpy(array).permute(0, 3, 1, 2)


def _loss(log_odds: Tensor, batch: Batch) -> Tensor:
    """Return the cross-entropy plus a Poisson loss on the amount of boundary in 4×4 blocks.

    Annotators draw a boundary a pixel or two off. The second term rewards finding it nonetheless.
    """
    targets, is_known = _channels_first(batch.targets), _channels_first(batch.is_known)
    cross_entropy = functional.binary_cross_entropy_with_logits(log_odds, targets, is_known)
    # An output position covers 2×2 pixels, so pooling 2×2 of them covers a 4×4 block.
    predicted = functional.avg_pool2d(torch.sigmoid(log_odds) * is_known, 2).mean(dim=1)
    drawn = functional.avg_pool2d(targets * is_known, 2).mean(dim=1)
    poisson = functional.poisson_nll_loss(predicted, drawn, log_input=False, eps=1e-6)
    return cross_entropy + _BLOCK_LOSS_WEIGHT * poisson


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Return a nearly orthogonal matrix with the same singular vectors, by Newton–Schulz steps."""
    linear, cubic, quintic = _NEWTON_SCHULZ
    # Dividing by the Frobenius norm brings every singular value to at most 1.
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        # With G = X Xᵀ, one step is X ← linear·X + (cubic·G + quintic·G²) X.
        gram = matrix @ matrix.T
        factor = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        matrix = torch.addmm(matrix, factor, matrix, beta=linear)
    return matrix
