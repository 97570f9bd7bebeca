"""Train the detector, and write mne_eogclean/ocular/detector.npz.

    python training/fit.py DATA WORK [--leave-out LAB ...] [--output FILE]

DATA is the folder of public recordings that docs/methods/ocular.rst lists. WORK
keeps the scenes and checkpoints, so that the same command goes on where it was stopped.
"""

import argparse
import time
import warnings
from pathlib import Path

import examples
import joblib
import mne
import numpy as np
import torch
from batches import Batches
from network import AGREEMENT, Network, losses, total

import mne_eogclean
from mne_eogclean.kernels import network as shipped
from mne_eogclean.ocular.inputs import frames_of

OUTPUT = Path(mne_eogclean.__file__).parent / "ocular" / "detector.npz"
SHARD = 250  # scenes in a file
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


def train(network, sets, steps, agreement, checkpoint):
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
        found = losses(network, batches.draw(np.random.default_rng([step, steps])))
        network.zero_grad()
        total(found, agreement).backward()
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
    inputs = frames_of(one.traces, one.breaks)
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
    parser.add_argument("--shards", type=int, default=96)
    parser.add_argument("--steps", type=int, default=50000)
    parser.add_argument("--agreement", type=float, default=AGREEMENT)
    parser.add_argument("--leave-out", nargs="*", default=[], metavar="LAB")
    parser.add_argument("--output", type=Path, default=OUTPUT)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    args.work.mkdir(exist_ok=True)
    torch.manual_seed(0)
    torch.set_num_threads(args.jobs)
    sets = gather(args.work, range(args.shards), args.data, args.leave_out, args.jobs)
    n_inputs = frames_of(sets[0].traces, sets[0].breaks).shape[2]
    network = Network(n_inputs, sets[0].traits.shape[1])
    checkpoint = args.work / f"{args.output.stem}.pt"
    train(network, sets, args.steps, args.agreement, checkpoint)
    check_twin(network, sets[0])
    np.savez_compressed(args.output, **network.arrays())


if __name__ == "__main__":
    main()
