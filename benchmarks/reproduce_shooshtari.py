"""Shooshtari et al.: ARMAX against RLS, the CIC surface, and early blinks."""

import numpy as np
import pandas as pd
from reproduce_common import PACED, main, recording, show

from mne_eogclean import ARMAX, RLS, find_ocular_events
from mne_eogclean.simulation import simulate_raw

CHANNELS = ["C3", "C4", "P3", "P4", "O1", "O2"]
SECONDS = 10.0
PLACES = {"early": 0.7, "late": 9.0}  # s; where in a record the blink is put
HALF = 0.15  # s on each side of a blink's middle


def cleaners(eog):
    return {
        "ARMAX (1, 1, 1)": ARMAX.as_published(order=(1, 1, 1), eog=eog),
        "ARMAX (10, 10, 10)": ARMAX.as_published(eog=eog),
        "RLS, 6 taps": RLS.as_published("shooshtari", eog=eog),
    }


def records(raw, place, count):
    """Cut records of the paper's length, each with a blink at this place."""
    events = find_ocular_events(raw)
    blinks = (events.onset + events.duration / 2)[events.description == "blink"]
    blinks = blinks[(blinks > SECONDS) & (blinks < raw.times[-1] - SECONDS)][:count]
    return [raw.copy().crop(t - place, t - place + SECONDS) for t in blinks]


def locked_mean(raws, place):
    cuts = []
    for raw in raws:
        start, half = round(place * raw.info["sfreq"]), round(HALF * raw.info["sfreq"])
        data = raw.get_data(CHANNELS, units="uV")
        cuts.append(data[:, start - half : start + half])
    return np.mean(cuts, axis=0)


def compare(title, raw, eog, count):
    rows = {name: {} for name in cleaners(eog)}
    for when, place in PLACES.items():
        before = records(raw, place, count)
        blink = locked_mean(before, place)
        for name, cleaner in cleaners(eog).items():
            after = [cleaner.fit_transform(record) for record in before]
            left = locked_mean(after, place)
            rows[name][f"{when}: left"] = np.linalg.norm(left) / np.linalg.norm(blink)
            rows[name][f"{when}: trough"] = left.mean(0).min() / blink.mean(0).max()
            # The innovation is smaller than the EEG, blink or no blink.
            level = np.mean([x.get_data(CHANNELS, units="uV").std() for x in after])
            rows[name][f"{when}: peak/RMS"] = np.abs(left.mean(0)).max() / level
            if when == "late":
                rows[name]["alpha (dB)"] = 10 * np.log10(alpha(after) / alpha(before))
    show(f"{title}, {len(before)} blinks; left and trough as parts of a blink", rows)


def alpha(raws):
    spectra = [raw.compute_psd(fmin=8, fmax=13, picks=CHANNELS) for raw in raws]
    return np.mean([spectrum.get_data() for spectrum in spectra])


def criterion(title, record, eog, max_order):
    cleaner = ARMAX.as_published(order="cic", max_order=max_order, eog=eog).fit(record)
    excess, orders = 100 * (cleaner.cic_ / cleaner.cic_.min() - 1), cleaner.cic_orders_
    print(f"\n{title}: the CIC is least at (p, q, r) = {tuple(cleaner.order_)}")
    for axis, fixed in enumerate("pqr"):
        down, across = "pqr".replace(fixed, "")
        table = pd.DataFrame(excess.take(-1, axis), orders, orders)
        table = table.rename_axis(index=down, columns=across)
        show(f"Per cent above that, at {fixed} = {max_order}", table, digits=1)


def run(quick, seed):
    """Shooshtari et al.: ARMAX against RLS."""
    duration, count = (60, 3) if quick else (500, 100)
    simulated, _ = simulate_raw(
        ch_names=CHANNELS, duration=duration, saccade_rate=0, random_state=seed
    )
    compare("Simulated", simulated, "VEOG", count)
    record = records(simulated, 5.0, 1)[0]
    criterion("Simulated", record, "VEOG", 2 if quick else 10)
    real = recording(PACED, "the part on real blinks is skipped")
    if real is not None:
        real.pick([*CHANNELS, "EOG3"]).filter(0.5, None, picks="all")
        compare(PACED, real, "EOG3", count)
        criterion(PACED, records(real, 5.0, 1)[0], "EOG3", 2 if quick else 10)


if __name__ == "__main__":
    main(__doc__, run)
