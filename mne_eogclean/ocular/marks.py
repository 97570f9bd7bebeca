"""BAD annotations that only mark the eyes, and so would hide them from a fit.

Eye trackers and amplitude criteria leave such marks on every blink, under any name.
"""

import numpy as np

from .._logging import CleaningWarning, listed, log, warn
from .._typing import Indices
from ..kernels.resampling import RATE
from ..recording import Segment
from ..recording.channels import find_positions
from ..recording.scan import Scan
from ..recording.scanning import select
from ..recording.setup import pooled
from ..recording.timeline import MAX_EYE_MARK
from .eyes import Eyes
from .sample import Sample

_NEAR = 0.15  # s; a mark this close to a blink's peak takes much of the blink
_MIN_BLINKS = 3  # hidden ones, to conclude anything; and visible ones, to learn from
_MIN_HITS = 1 / 3  # of a description's brief spans, that hold a blink


def find_eye_marks(scan: Scan) -> list[str]:
    """Return the descriptions of the brief bad spans that hide most of the blinks."""
    timeline = scan.timeline
    if (
        not timeline.bad_spans.size
        or scan.treatment != "repaired"
        or scan.is_lead.all()
    ):
        return []
    unmarked = select(scan, scan.names, scan.lead_names, timeline.without_bad_spans())
    blinks, seen = _blinks(unmarked), unmarked.excerpt.samples
    spans = timeline.bad_spans + np.array([-1, 1]) * int(_NEAR * timeline.sfreq)
    holds = (spans[:, :1] <= blinks) & (blinks < spans[:, 1:])  # (n_spans, n_blinks)
    n_hidden = int(holds.any(axis=0).sum())
    if n_hidden < _MIN_BLINKS or 2 * n_hidden <= blinks.size:
        return []
    brief = np.diff(timeline.bad_spans)[:, 0] <= MAX_EYE_MARK * timeline.sfreq
    judged = brief & (np.diff(np.searchsorted(seen, spans))[:, 0] > 0)
    labels = [
        str(label)
        for label in np.unique(timeline.bad_labels[judged])
        if holds[judged & (timeline.bad_labels == label)].any(axis=1).mean()
        >= _MIN_HITS
    ]
    if labels:
        log(f"Learning from the spans marked {listed(labels)}, which cover the blinks")
    remaining = ~(brief & np.isin(timeline.bad_labels, labels))
    hiding = remaining & holds.any(axis=1)
    if (n_visible := int(np.sum(~holds[hiding].any(axis=0)))) < _MIN_BLINKS:
        names = listed(sorted(set(timeline.bad_labels[hiding])))
        warn(
            f"The annotations {names} cover {blinks.size - n_visible} of {blinks.size} "
            "blinks, and nothing is learned in them. Remove them for the cleaning, or "
            "rename those that mark only the eyes to BAD_blink.",
            CleaningWarning,
        )
    return labels


def _blinks(scan: Scan) -> Indices:
    """Return the samples at which blinks peak in a scan's excerpt."""
    info, excerpt, is_lead = scan.container.info, scan.excerpt, scan.is_lead
    names = [name for name in scan.names if name not in scan.lead_names]
    types = info.get_channel_types(scan.channels[~is_lead])
    data = excerpt.x[~is_lead] / pooled(scan.amplitude[~is_lead], types)[:, None]
    leads = excerpt.x[is_lead] / scan.amplitude[is_lead, None]
    segment = Segment(data, leads, scan.excerpt_good, RATE, breaks=excerpt.breaks)
    sample = Sample.gather([segment], len(leads), types, *find_positions(info, names))
    return excerpt.samples.take(Eyes.within(sample).blinks, mode="clip")
