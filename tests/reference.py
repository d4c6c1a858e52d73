"""The paper's equations read plainly in float64 NumPy, at one sample rate."""

import numpy as np
from scipy import signal, stats

NUTTALL = (0.338946, 0.481973, 0.161054, 0.018027)


def window(time, half_width):
    terms = [a * np.cos(np.pi * k * time / half_width) for k, a in enumerate(NUTTALL)]
    return sum(terms) * (np.abs(time) < half_width)


def detector(x, rate, centre, half_width):
    """Instantaneous frequency and a_ks at every sample."""
    time = np.arange(-int(half_width * rate), int(half_width * rate) + 1) / rate

    def h(t):
        return window(t, half_width) * np.exp(2j * np.pi * centre * t)

    def filtered(y, kernel):
        return signal.fftconvolve(y, kernel, "same")

    y1, slope = filtered(x, h(time)), filtered(x, (h(time + 1e-8) - h(time - 1e-8)) / 2e-8)
    frequency = (y1.real * slope.imag - y1.imag * slope.real) / np.abs(y1) ** 2 / (2 * np.pi)
    y2 = filtered(y1 / np.abs(y1), h(time))
    residual = np.abs(y1 / np.abs(y1) - y2 / np.abs(y2)) ** 2
    return frequency, filtered(residual, np.abs(h(time)) / np.abs(h(time)).sum())


def best_weights(variances):
    """Appendix D's equations, solved as they stand."""
    system = np.diag(variances[:-1]) + variances[-1]
    head = np.linalg.solve(system, np.full(len(variances) - 1, variances[-1]))
    return np.append(head, 1 - head.sum())


def variances(residual):
    return (10 ** (64 / 20) * np.log(2) / 1200) ** 2 * residual


def probability(frequency, residual, centres):
    spread = np.sqrt(variances(residual))
    upper, lower = (
        stats.norm.cdf(np.log(centres * 2 ** (side / 24))[:, None], np.log(frequency), spread)
        for side in (1, -1)
    )
    return (upper - lower) @ best_weights(spread**2)


def initial_f0(frequency, residual, centres, channel):
    ratio = np.round(centres / centres[channel], 6)
    near = (ratio > 0.5) & (ratio < 1.25)
    return best_weights(variances(residual[near])) @ frequency[near]


def frame_by_frame(smooth, reach):
    path, last = [], smooth[0].argmax()
    for frame in smooth:
        low = max(last - reach, 0)
        last = low + frame[low : last + reach + 1].argmax()
        path.append(last)
    return np.array(path)
