"""Finding the BIDS data set and the sidecars of a recording."""

import re
from pathlib import Path
from typing import Any

DESCRIPTION = "dataset_description.json"
_RECORDING = re.compile(r"sub-[^_]+(_[a-z]+-[^_]+)*_(eeg|ieeg|meg)\.\w+")


def require_mne_bids() -> Any:
    """Import mne-bids, or say how to get it."""
    try:
        import mne_bids
    except ImportError as error:
        raise ImportError(
            "Reading BIDS with its sidecars needs mne-bids. Install it with: "
            'pip install "mne-eogclean[bids]"'
        ) from error
    return mne_bids


def bids_root(path: Path) -> Path | None:
    """Return the root of the BIDS data set of which a file is a recording."""
    match = _RECORDING.fullmatch(path.name)
    if match and path.parent.name == match[2]:
        for folder in path.parents[1:3]:
            root = folder.parent
            if folder.name.startswith("sub-") and (root / DESCRIPTION).exists():
                return root
    return None


def entities(path: Path) -> dict[str, str]:
    """Return the labels in a file's name, under keys such as ``subject``."""
    labels = require_mne_bids().get_entities_from_fname(path.name, on_error="ignore")
    return {key: label for key, label in labels.items() if label is not None}


def kind_of(path: Path) -> str:
    """Return the suffix with the extension, such as ``channels.tsv``."""
    return path.name.rpartition("_")[2]


def find_sidecars(source: Path) -> list[Path]:
    """List the sidecars that a recording inherits, the most specific last."""
    root = bids_root(source)
    if root is None:
        return []
    kinds = {f"{source.parent.name}.json", "coordsystem.json", "scans.tsv"}
    for table in ("channels", "events", "electrodes"):
        kinds |= {f"{table}.tsv", f"{table}.json"}
    own, found = entities(source).items(), []
    for level in reversed(source.relative_to(root).parents):
        files = [f for f in (root / level).glob("[!.]*") if kind_of(f) in kinds]
        for file in sorted(files, key=lambda file: (len(entities(file)), file)):
            labels = {k: v for k, v in entities(file).items() if k != "space"}
            if labels.items() <= own:
                found.append(file)
    return found
