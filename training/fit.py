"""Train the detector, and write mne_eogclean/ocular/detector.npz.

    python training/fit.py DATA WORK [--leave-out LAB ...] [--output FILE]

DATA is the folder of public recordings that docs/methods/ocular.rst lists. WORK
keeps the scenes and checkpoints, so that the same command goes on where it was stopped.
"""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path

import examples
import joblib
import mne
import numpy as np
import torch
from network import Network, losses, total

import mne_eogclean
from mne_eogclean.kernels import network as shipped
from mne_eogclean.ocular.inputs import N_SIGNED

OUTPUT = Path(mne_eogclean.__file__).parent / "ocular" / "detector.npz"
SHARD = 250  # scenes in a file
BATCH = 5000  # frames of all sources
CROP = 150  # frames; most steps see only so much of a long scene, and more scenes
LEARNING_RATE, WEIGHT_DECAY = 4e-3, 0.05
CHECKPOINT = 500  # steps


def write_shard(path, number, data, left_out):
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    seeds = range(number * SHARD, (number + 1) * SHARD)
    found = [
        tuple(one) for seed in seeds for one in examples.draw(seed, data, left_out)
    ]
    joblib.dump(found, path.with_suffix(".part"))
    path.with_suffix(".part").rename(path)


def gather(folder, numbers, data, left_out, n_jobs):
    """Return the examples of some shards, and draw those that are not yet there."""
    paths = {number: folder / f"scenes_{number}.pkl" for number in numbers}
    joblib.Parallel(n_jobs)(
        joblib.delayed(write_shard)(path, number, data, left_out)
        for number, path in paths.items()
        if not path.exists()
    )
    return [
        examples.Example(*one) for path in paths.values() for one in joblib.load(path)
    ]


class Batches:
    """Draws sets with the same number of frames and sources."""

    def __init__(self, sets):
        self.sets, self.groups = sets, defaultdict(list)
        for one in sets:
            self.groups[one.inputs.shape[:2]].append(one)
            if len(one.inputs) >= CROP:
                self.groups[None, one.inputs.shape[1]].append(one)

    def draw(self, rng):
        like = self.sets[rng.integers(len(self.sets))]
        (n, k), kind = like.inputs.shape[:2], rng.random()
        group = self.groups[n, k]
        if kind < 0.05:  # a short epoch, which is cleaned on its own
            n = min(n, rng.integers(3, 20))
        elif n > CROP and kind < 0.5:
            n, group = CROP, self.groups[None, k]
        count = int(np.clip(BATCH // (n * k), 1, min(len(group), 100)))
        parts = [
            self._cut(rng, group[j], n) for j in rng.integers(len(group), size=count)
        ]
        return [torch.from_numpy(np.stack(x)).float() for x in zip(*parts, strict=True)]

    @staticmethod
    def _cut(rng, one, n):
        start = rng.integers(len(one.inputs) - n + 1)
        inputs, targets, weights = (
            x[start : start + n].copy() for x in (one.inputs, one.targets, one.weights)
        )
        inputs[0, :, -1] = 1
        for j in np.flatnonzero(rng.random(inputs.shape[1]) < 0.5):  # upside down
            inputs.view(np.uint16)[:, j, :N_SIGNED] ^= 0x8000  # the sign bit
            targets[:, j, 1:3], weights[:, j, 1:3] = (
                x[:, j, [2, 1]] for x in (targets, weights)
            )
        whole = n == len(one.inputs)
        return (
            inputs,
            one.traits,
            targets,
            weights,
            one.ocular + (0 if whole else np.nan),
        )


class Muon(torch.optim.Optimizer):
    """Steps along the orthogonal matrix nearest to the momentum (Jordan et al., 2024).

    PyTorch's own works at half precision, which is slow on most processors.
    """

    def __init__(self, matrices):
        super().__init__(matrices, {"lr": 0.0})

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", 0 * matrix)
            x = matrix.grad.lerp(momentum.lerp_(matrix.grad, 0.05), 0.95)
            x /= x.norm() + 1e-7
            for _ in range(5):  # Newton-Schulz
                gram = x @ x.T
                x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
            matrix -= group["lr"] * (
                0.2 * max(x.shape) ** 0.5 * x + WEIGHT_DECAY * matrix
            )


def train(network, sets, steps, checkpoint):
    """Train in place, from the checkpoint if there is one."""
    hidden = [p for p in network.parameters() if p.ndim == 2 and len(p) > 16]
    others = [p for p in network.parameters() if all(p is not q for q in hidden)]
    optimisers = (
        Muon(hidden),
        torch.optim.AdamW(others, weight_decay=0.0),
    )
    parts, done = (network, *optimisers), 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    batches, recent, start = Batches(sets), [], time.time()
    for step in range(done + 1, steps + 1):
        found = losses(network, *batches.draw(np.random.default_rng([step, steps])))
        network.zero_grad()
        total(found).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        for optimiser in optimisers:
            rate = LEARNING_RATE * min(step / 100, 1, 1.4 * (1 - step / steps) + 0.01)
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        recent.append(found.detach().numpy())
        if step % CHECKPOINT == 0 or step == steps:
            means = np.mean(recent[-CHECKPOINT:], axis=0).round(4)
            print(f"step {step}, {time.time() - start:.0f} s: {means}", flush=True)
            torch.save(
                (step, [part.state_dict() for part in parts]),
                checkpoint.with_suffix(".part"),
            )
            checkpoint.with_suffix(".part").rename(checkpoint)


def check_twin(network, one):
    """Require that the package's network gives what this one does."""
    weights = shipped.ready(network.arrays())
    inputs = one.inputs.astype(np.float32)
    past = shipped.Past(weights, one.traits)(inputs)
    features = shipped.look_ahead(weights, past)
    evidence = shipped.evidence(weights, features)
    found = (
        shipped.stream_logits(weights, past),
        shipped.frame_logits(weights, features),
        shipped.source_logits(weights, evidence, len(inputs), one.traits),
    )
    with torch.no_grad():
        expected = network(*(torch.from_numpy(x[None]) for x in (inputs, one.traits)))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs[0], atol=0.1)  # half precision


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--shards", type=int, default=72)
    parser.add_argument("--steps", type=int, default=36000)
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="LAB")
    parser.add_argument("--output", type=Path, default=OUTPUT)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    args.work.mkdir(exist_ok=True)
    torch.manual_seed(0)
    torch.set_num_threads(args.jobs)
    sets = gather(args.work, range(args.shards), args.data, args.leave_out, args.jobs)
    network = Network(sets[0].inputs.shape[2], sets[0].traits.shape[1])
    train(network, sets, args.steps, args.work / "checkpoint.pt")
    check_twin(network, sets[0])
    np.savez_compressed(args.output, **network.arrays())


if __name__ == "__main__":
    main()
