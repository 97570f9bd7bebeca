"""The network of mne_eogclean/kernels/network.py in PyTorch, and its loss.

Tensors are (sets, frames, sources, features).
"""

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F

from mne_eogclean.kernels.network import AHEAD, BACK, SHARING, STREAM_LAGS

WIDTH, EVIDENCE, HIDDEN = 48, 16, 48
GATE = 4  # its place among a frame's outputs
# Events are brief, so their frames count for more.
OUTPUT_WEIGHTS = torch.tensor([1.0, 2.0, 2.0, 1.5, 1.5])
STREAM_WEIGHT, SOURCE_WEIGHT = 0.5, 0.35
AGREEMENT = 3.0  # the weight of a disagreement between two views, over that of an error


class Network(nn.Module):
    def __init__(self, n_inputs, n_traits, width=WIDTH):
        super().__init__()
        self.traits, self.offsets = (
            nn.Linear(n_traits, HIDDEN),
            nn.Linear(HIDDEN, width),
        )
        self.inputs = nn.Linear(n_inputs, width)
        self.back = nn.ModuleList(nn.Linear(3 * width, width) for _ in BACK)
        self.ahead = nn.ModuleList(nn.Linear(3 * width, width) for _ in AHEAD)
        self.share_back, self.share_ahead = (
            nn.Linear(width, width),
            nn.Linear(width, width),
        )
        self.stream = nn.Linear(width, len(STREAM_LAGS))
        self.frame = nn.Linear(width, len(OUTPUT_WEIGHTS))
        self.evidence = nn.Linear(width, EVIDENCE)
        self.pooled = nn.Linear(4 * EVIDENCE + n_traits, HIDDEN)
        self.source = nn.Linear(HIDDEN, 1)
        nn.init.constant_(self.frame.bias, -2.5)

    def forward(self, inputs, traits):
        """Return the log-odds for streams, for frames and for sources."""
        offsets = self.offsets(F.relu(self.traits(traits)))
        h = F.relu(self.inputs(inputs) + offsets[:, None])
        for k, lag in enumerate(BACK):
            h = layer(self.back[k], lag, h, (2 * lag, 0))
            if k == SHARING:
                h = h + self.share_back(h.amax(2, keepdim=True))
        stream = self.stream(h)
        for k, lag in enumerate(AHEAD):
            h = layer(self.ahead[k], lag, h, (0, 2 * lag))
            if k == SHARING:
                h = h + self.share_ahead(h.amax(2, keepdim=True))
        total = F.relu(self.evidence(h)).sum(1)
        own = torch.log1p(torch.cat([10 * total / h.shape[1], total.clamp(max=100)], 2))
        others = own.amax(1, keepdim=True).expand_as(own)
        hidden = F.relu(self.pooled(torch.cat([own, others, traits], 2)))
        return stream, self.frame(h), self.source(hidden)[..., 0]

    def arrays(self):
        """Return the weights as they are shipped."""
        state = self.state_dict().items()
        return {k: np.ascontiguousarray(v.numpy().T, np.float16) for k, v in state}


def layer(dense, lag, h, padding):
    wide = F.pad(h, (0, 0, 0, 0, *padding))
    taps = torch.cat([wide[:, : -2 * lag], wide[:, lag:-lag], wide[:, 2 * lag :]], 3)
    return h + F.relu(dense(taps))


def cross_entropy(logits, targets, weights):
    return F.binary_cross_entropy_with_logits(
        logits, targets, weights, reduction="none"
    )


def divergence(logits, others):
    """Return the Kullback-Leibler divergences in both directions, summed."""
    return (logits.sigmoid() - others.sigmoid()) * (logits - others)


def losses(network, batch):
    """Return the mean losses: of the frames' outputs, streams, sources and agreement.

    Most of what real recordings hold has no label. There the network learns only from
    the last two, which ask that gates and sources do not hang on small changes.
    """
    stream, frame, source = network(batch.inputs, batch.traits)
    targets, weights, n = batch.targets, batch.weights, len(batch.targets)
    frames = cross_entropy(frame[:n], targets, weights).mean((0, 1, 2))
    reach, size = max(map(abs, STREAM_LAGS)), targets.shape[1]
    gates = (F.pad(x[..., GATE], (0, 0, reach, reach)) for x in (targets, weights))
    gates = [
        torch.stack([x[:, reach + k :][:, :size] for k in STREAM_LAGS], 3)
        for x in gates
    ]
    streams = cross_entropy(stream[:n], *gates).mean()
    known = torch.isfinite(batch.ocular).float()
    sources = cross_entropy(source[:n], batch.ocular.nan_to_num(), known).mean()

    gate, other = frame[:n, ..., GATE], frame[n:, ..., GATE]
    later = batch.shift > 0  # then the second view's frames come later, and are moved
    neighbours = (
        torch.cat([other[:, :1], other[:, :-1]], 1)
        if later
        else torch.cat([other[:, 1:], other[:, -1:]], 1)
    )
    other = other.lerp(neighbours, abs(batch.shift))
    unsteady_gates = (divergence(gate, other) * batch.sizes).mean()
    unsteady_sources = divergence(source[:n], source[n:]).mean()
    parts = streams, sources, unsteady_gates, unsteady_sources
    return torch.cat([frames, torch.stack(parts)])


def total(parts, agreement):
    steadiness = agreement * OUTPUT_WEIGHTS[GATE], agreement * SOURCE_WEIGHT
    weights = torch.tensor([STREAM_WEIGHT, SOURCE_WEIGHT, *steadiness])
    return parts @ torch.cat([OUTPUT_WEIGHTS, weights])
