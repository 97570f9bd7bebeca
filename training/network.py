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


def losses(network, inputs, traits, targets, weights, ocular):
    """Return the mean losses: of each of the frames' outputs, streams and sources."""
    stream, frame, source = network(inputs, traits)
    frames = cross_entropy(frame, targets, weights).mean((0, 1, 2))
    reach, n = max(map(abs, STREAM_LAGS)), inputs.shape[1]
    gates = (F.pad(x[..., GATE], (0, 0, reach, reach)) for x in (targets, weights))
    gates = [
        torch.stack([x[:, reach + k :][:, :n] for k in STREAM_LAGS], 3) for x in gates
    ]
    known = torch.isfinite(ocular).float()
    sources = cross_entropy(source, ocular.nan_to_num(), known).mean()
    return torch.cat(
        [frames, torch.stack([cross_entropy(stream, *gates).mean(), sources])]
    )


def total(parts):
    return parts @ torch.cat(
        [OUTPUT_WEIGHTS, torch.tensor([STREAM_WEIGHT, SOURCE_WEIGHT])]
    )
