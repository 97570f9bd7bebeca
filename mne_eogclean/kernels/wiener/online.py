"""The fitted filter on a live signal, with bands that look only a little ahead."""

import numpy as np
from scipy import fft, linalg

from ..._typing import Array, Indices, Mask
from ..causal import Line
from ..filters import MAINS
from ..jit import jit
from .octaves import OVERSAMPLING, lowpasses
from .shrinkage import TUNING, Tuning, least_variances

_MAX_LOOKAHEAD_S = 1.0  # looking further gains nothing
# The share of a predicted channel's error that is new noise in each band. Between 0.03
# and 0.15, the result changes by under 1 dB.
_ERROR_SHARE_PER_BAND = 0.07
_MIN_POWER = 1e-30  # keeps a silent source out of the subnormal numbers

# The band filters are fitted for a model spectrum: 1/f noise, a floor, and mains lines.
_KNEE_HZ = 0.5  # the spectrum is flat below this
_NOISE_FLOOR = 1e-4
_MAINS_WIDTH_HZ = 0.2  # the standard deviation of a line
_DESIGN_LENGTH_S = 32.0  # of the transform in which the fit is made
_PAST_CYCLES = 1.5  # of its upper edge: how far a band's filter looks back
_MIN_PAST_S = 0.1


class OnlineSources:
    """Gives the sources of successive chunks, ``delay`` samples late."""

    def __init__(
        self,
        noise: Array,
        delay: int,
        sfreq: float,
        tuning: Tuning = TUNING,
        in_full: Mask | bool = False,
    ) -> None:
        n_bands, n_sources, _ = noise.shape
        lookahead = min(delay, int(_MAX_LOOKAHEAD_S * sfreq))
        taps = _band_taps(lookahead, sfreq, tuning)
        lengths = [len(band) for band in taps]
        self._taps = np.concatenate(taps)
        self._tap_bounds = np.cumsum([0, *lengths])
        self._extra_delay = delay - lookahead
        self._line = Line((n_bands, n_sources), max(lengths) - 1 + self._extra_delay)
        self._noise = self._fitted_noise = np.ascontiguousarray(noise)
        self._rises = np.array([rise or 0.0 for rise in tuning.rise])  # 0: no limit
        self._floors = least_variances(noise, in_full)
        # A variance is remembered for a quarter cycle at its band's upper edge.
        self._rates = -np.expm1(-OVERSAMPLING * np.array(tuning.edges) / sfreq)
        self._powers = np.zeros((n_bands, tuning.rounds + 1, n_sources))

    def add_noise(self, errors: Array) -> None:
        """Allow for errors in the mixes, as (n_bands, n_sources, n_errors)."""
        added = _ERROR_SHARE_PER_BAND * errors @ errors.swapaxes(1, 2)
        self._noise = self._fitted_noise + added

    def __call__(self, mixes: Array) -> Array:
        """Return the next sources, given the data through each band's spatial filters.

        ``mixes`` has the shape (n_bands, n_sources, n_times).
        """
        _, n_sources, n_times = mixes.shape
        self._line.push(mixes)
        stop = self._line.end - self._extra_delay
        bands = np.empty(mixes.shape)
        _filter_bands(self._line.samples, self._taps, self._tap_bounds, stop, bands)
        work = np.zeros((4, n_sources, n_times))
        system = np.empty((n_sources + 1, n_sources, n_times))
        _shrink(
            bands,
            self._noise,
            self._rates,
            self._rises,
            self._floors,
            self._powers,
            work,
            system,
        )
        return work[0]


@jit
def _filter_bands(
    line: Array, taps: Array, tap_bounds: Indices, stop: int, out: Array
) -> None:
    """Filter the samples before ``stop`` into ``out``, each band with its own taps."""
    n_bands, n_sources, n_times = out.shape
    for b in range(n_bands):
        first_tap = tap_bounds[b]
        n_taps = tap_bounds[b + 1] - first_tap
        first_sample = stop - n_times - n_taps + 1
        for i in range(n_sources):
            for t in range(n_times):
                total = 0.0
                for j in range(n_taps):
                    sample = line[b, i, np.uintp(first_sample + t + j)]
                    total += sample * taps[np.uintp(first_tap + j)]
                out[b, i, t] = total


@jit
def _shrink(
    bands: Array,
    noise: Array,
    rates: Array,
    rises: Array,
    floors: Array,
    powers: Array,
    work: Array,
    system: Array,
) -> None:
    """Do as `shrinkage.shrink` with running ``powers``, and sum into ``work[0]``."""
    total, power_below, variances, solution = work[0], work[1], work[2], work[3]
    n_bands, n_sources, n_times = bands.shape
    last_round = powers.shape[1] - 1
    for b in range(n_bands):
        for this_round in range(last_round + 1):
            for i in range(n_sources):
                power = powers[b, this_round, i]
                for t in range(n_times):
                    if this_round == 0:
                        source = bands[b, i, t]
                    else:
                        source = variances[i, t] * solution[i, t]
                    power += rates[b] * (source**2 + _MIN_POWER - power)
                    ceiling = rises[b] * power_below[i, t] if rises[b] else power
                    variances[i, t] = max(min(power, ceiling), floors[b, i])
                    solution[i, t] = bands[b, i, t]  # the next right-hand side
                    if this_round == last_round:
                        total[i, t] += source
                        power_below[i, t] = power
                powers[b, this_round, i] = power
            if this_round < last_round:
                _solve_in_place(noise[b], variances, system, solution)


@jit
def _solve_in_place(noise: Array, variances: Array, system: Array, x: Array) -> None:
    """Replace ``x`` by ``inv(noise + diag(variances)) @ x`` at every time.

    This repeats `shrinkage.eliminate`, since a kernel must not call one of another
    file (see `jit`). Time is the innermost loop, so that it is vectorised.
    """
    n_sources, n_times = x.shape
    for i in range(n_sources):  # the matrix is symmetric: fill its upper triangle
        for j in range(i, n_sources):
            covariance = noise[i, j]
            for t in range(n_times):
                system[i, j, t] = covariance + (variances[i, t] if i == j else 0.0)
    spare = n_sources  # the row of ``system`` that holds the factors
    for pivot in range(n_sources):  # Gaussian elimination
        for i in range(pivot + 1, n_sources):
            for t in range(n_times):
                system[spare, 0, t] = system[pivot, i, t] / system[pivot, pivot, t]
                x[i, t] -= system[spare, 0, t] * x[pivot, t]
            for j in range(i, n_sources):
                for t in range(n_times):
                    system[i, j, t] -= system[spare, 0, t] * system[pivot, j, t]
    for pivot in range(n_sources - 1, -1, -1):  # back substitution
        for j in range(pivot + 1, n_sources):
            for t in range(n_times):
                x[pivot, t] -= system[pivot, j, t] * x[j, t]
        for t in range(n_times):
            x[pivot, t] /= system[pivot, pivot, t]


def _band_taps(lookahead: int, sfreq: float, tuning: Tuning) -> list[Array]:
    """Fit each band's response with taps that end ``lookahead`` samples in the future.

    The fit is by least squares, for 1/f noise and mains. The oldest tap comes first.
    """
    n_fft = fft.next_fast_len(int(_DESIGN_LENGTH_S * sfreq), real=True)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    spectrum = 1 / np.hypot(1, freqs / _KNEE_HZ) + _NOISE_FLOOR
    for mains in MAINS:
        spectrum += np.exp(-0.5 * ((freqs - mains) / _MAINS_WIDTH_HZ) ** 2)
    autocorrelation = fft.irfft(spectrum, n_fft)

    # Each band is the difference of two low-passes. The bands then sum to the last
    # low-pass, whatever the errors of the others.
    taps, lowpass_below = [], np.zeros(0)
    gains = lowpasses(freqs, tuning.edges, tuning.highest)
    for edge, gain in zip(tuning.edges, gains, strict=True):
        n_past = int(max(_PAST_CYCLES / edge, _MIN_PAST_S) * sfreq)
        n_taps = lookahead + n_past + 1
        cross_correlation = np.roll(fft.irfft(gain * spectrum, n_fft), lookahead)
        lowpass = linalg.solve_toeplitz(
            autocorrelation[:n_taps], cross_correlation[:n_taps]
        )
        lowpass /= lowpass.sum()
        band = np.pad(lowpass, (0, max(lowpass_below.size - n_taps, 0)))
        band[: lowpass_below.size] -= lowpass_below
        taps.append(band[::-1].copy())
        lowpass_below = lowpass
    return taps
