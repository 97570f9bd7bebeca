"""The one decision: the probability that a source is ocular.

Two small networks give it from named features. The first sees a source alone. The
second also knows what the first makes of the others: eyes that blink also move, but
they have few sources.
training/fit.py fits them, and writes decision.json.
"""

import json
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from scipy.special import expit

from .._typing import Array
from .features import Features, Scene, measure

# The probability from which a source is removed, by default. It is above a half, since
# removing a doubtful source wrongly costs more than leaving it.
LIKELY = 0.7
# That from which the eyes are not ruled out. Recordings without any seldom reach it.
POSSIBLE = 0.2


@cache
def _networks() -> list[dict[str, Any]]:
    file = resources.files(__package__) / "decision.json"
    return json.loads(file.read_text())


def evaluate(network: dict[str, Any], sources: list[Features]) -> Array:
    """Apply a network; a feature has weights for its value, and for its absence."""
    inputs = network["features"]
    x = np.array([[source[name] for name in inputs] for source in sources], float)
    zeros = [0.0] * len(network["bias"])
    mean, std, weights, absent = (
        np.array([entry.get(key, zeros) for entry in inputs.values()])
        for key in ("mean", "std", "weights", "if absent")
    )
    z = np.clip(np.nan_to_num((x - mean) / std), -4, 4)
    hidden = np.maximum(z @ weights + np.isnan(x) @ absent + network["bias"], 0)
    return expit(hidden @ network["output"] + network["offset"])


def with_context(
    sources: list[Features], alone: Array, patterns: Array
) -> list[Features]:
    """Add to each source what the probabilities ``alone`` say of the others."""
    unit = patterns / (np.linalg.norm(patterns, axis=0) + 1e-30)
    likeness, surer = np.abs(unit.T @ unit) ** 4, alone * (alone > alone[:, None])
    return [
        source
        | {
            "best other source": np.delete(alone, k).max(initial=0.0),
            "surer sources": surer[k].sum(),
            "likeness to surer sources": surer[k] @ likeness[k],
        }
        for k, source in enumerate(sources)
    ]


def probabilities(
    scene: Scene, patterns: Array, filters: Array, modelled: bool = False
) -> Array:
    """Return the probability that each source is ocular; arguments as for `measure`."""
    if not len(filters) or scene.good.sum() < 3:
        return np.zeros(len(filters))
    sources, (first, second) = measure(scene, patterns, filters, modelled), _networks()
    return evaluate(second, with_context(sources, evaluate(first, sources), patterns))
