"""Whether voicing, f0_std and aperiodicity mean what they say.

python -m recipes.evaluation.calibration --plot out/reliability.png
"""

import argparse
import itertools
import math
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from torch_yangsaf import YANGSAF, lf_voice

from ..data import Array, Labelled, data_folder, read_labelled
from ..report import print_header, print_row
from .natural_voices import EDGES

RATE, HOP, SECONDS = 24000, 120, 2
# A bin of voicing with fewer frames than this says little.
LEAST_FRAMES = 100
INNER = slice(50, -50)
# Hz. Centre and bandwidth of each formant of an /a/.
FORMANTS = ((730, 90), (1090, 110), (2440, 170), (3400, 250))
STYLES = ("steady", "vibrato", "tremolo", "vowel", "sung vowel")
TIME = torch.arange(SECONDS * RATE, dtype=torch.float64) / RATE


def voice_and_noise(f0: float, style: str, snr: float) -> tuple[Tensor, Tensor]:
    """Equal harmonics, and white noise. In a vowel both pass formants; sung, it has vibrato."""
    contour = f0 * 2 ** (
        (style in ("vibrato", "sung vowel")) * torch.sin(2 * math.pi * 8 * TIME) / 24
    )
    phase = 2 * math.pi * contour.cumsum(0) / RATE
    numbers = range(1, int(RATE / 2 / contour.max()) + 1)
    voice = sum((torch.cos(number * phase) for number in numbers), torch.zeros_like(phase))
    voice *= 1 + 0.3 * (style == "tremolo") * torch.sin(2 * math.pi * 6 * TIME)
    noise = torch.randn(len(TIME), generator=torch.Generator().manual_seed(0), dtype=TIME.dtype)
    parts = torch.stack([voice, noise * voice.std() * 10 ** (-snr / 20)])
    if style.endswith("vowel"):
        hertz = torch.fft.rfftfreq(len(TIME), 1 / RATE)
        peaks = [1 / (1 - (hertz / f) ** 2 + 1j * hertz * width / f**2) for f, width in FORMANTS]
        parts = torch.fft.irfft(torch.fft.rfft(parts) * (torch.stack(peaks).sum(0) + 0.3))
    return parts[0], parts[1]


def true_shares(voice: Tensor, noise: Tensor) -> Tensor:
    """The noise share of each band under 8 kHz, from the two parts' long spectra."""
    power = torch.fft.rfft(torch.stack([voice, noise]) * torch.hann_window(len(voice))).abs() ** 2
    spans = itertools.pairwise(edge * SECONDS for edge in EDGES)
    bands = torch.stack([power[:, low:high].sum(1) for low, high in spans])
    return bands[:, 1] / bands.sum(1)


def band_errors(analyzer: YANGSAF, f0: float, style: str, snr: float) -> Tensor:
    """Measured less true noise share in dB, for each band under 8 kHz."""
    voice, noise = voice_and_noise(f0, style, snr)
    measured = analyzer((voice + noise).float()).aperiodicity[: len(EDGES) - 1, INNER]
    return 10 * torch.log10(measured.square().mean(1) / true_shares(voice, noise))


def _errors(analyzer: YANGSAF, f0: float, vibrato_rate: float, snr: float) -> tuple[Tensor, Tensor]:
    """Of F0 in cents, and ``f0_std``, over eight draws of the noise."""
    contour = f0 * 2 ** (torch.sin(2 * math.pi * vibrato_rate * TIME) / 24)
    voice = lf_voice(contour, RATE)
    noise = torch.randn(8, len(TIME), generator=torch.Generator().manual_seed(0))
    out = analyzer((voice + noise * voice.std() * 10 ** (-snr / 20)).float())
    error = 1200 * torch.log2(out.f0[:, :-1] / contour[::HOP])
    return error[:, INNER], out.f0_std[:, :-1][:, INNER]


def f0_error(analyzer: YANGSAF, f0: float, snr: float) -> float:
    """The RMS in cents, with a vibrato of 6 Hz."""
    return float(_errors(analyzer, f0, 6, snr)[0].square().mean().sqrt())


def coverage(analyzer: YANGSAF, f0: float, vibrato_rate: float, snr: float) -> float:
    """Percent of F0 errors within one ``f0_std``."""
    error, f0_std = _errors(analyzer, f0, vibrato_rate, snr)
    return 100 * float((error.abs() < f0_std).float().mean())


def reliability(recordings: list[Labelled]) -> tuple[Array, Array, Array]:
    """In ten bins of ``voicing``: its mean, the share labelled voiced, and the number of frames."""
    parts = []
    for audio, rate, times, labels in recordings:
        analyzer = YANGSAF(rate, rate // 200, aperiodicity=None)
        voicing = analyzer(torch.from_numpy(audio).float()).voicing
        at_labels = np.interp(times, analyzer.frame_times(len(voicing)), voicing)
        parts.append(np.stack([at_labels, labels > 0])[:, labels >= 0])
    predicted, truth = np.concatenate(parts, 1)
    index = np.minimum(predicted * 10, 9).astype(int)
    count = np.maximum(np.bincount(index, minlength=10), 1)
    means = [np.bincount(index, values, 10) / count for values in (predicted, truth)]
    return means[0], means[1], count


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "folders", nargs="*", type=Path, help="labelled audio for the voicing curve"
    )
    parser.add_argument("--plot", type=Path, help="where to save the reliability curve")
    args = parser.parse_args()
    analyzer, voices = YANGSAF(RATE, HOP), (80, 100, 150, 440)
    print_header("worst band's error at 0 to 40 dB SNR, dB", STYLES)
    for f0 in voices:
        errors = [
            torch.cat([band_errors(analyzer, f0, style, snr) for snr in range(0, 41, 10)])
            for style in STYLES
        ]
        print_row([f"{f0} Hz", *(f"{e[e.abs().argmax()]:+.1f}" for e in errors)])
    cases = list(itertools.product((0, 6), (10, 30)))
    names = (f"{'vibrato' if rate else 'steady'}, {snr} dB" for rate, snr in cases)
    print_header("errors within one `f0_std`, %", names)
    for f0 in (80, 120, 240, 440):
        print_row([f"{f0} Hz", *(f"{coverage(analyzer, f0, *case):.0f}" for case in cases)])

    canvas = Figure((4.5, 4.2), layout="constrained")
    axes = canvas.subplots()
    axes.plot([0, 1], [0, 1], "k:")
    worst_bin = ["worst bin: mean `voicing`, %", "worst bin: labelled voiced, %"]
    print_header("corpus", ["mean error, points", *worst_bin])
    for folder in args.folders or [data_folder(name) for name in ("keele", "arctic", "mir1k")]:
        predicted, truth, count = reliability(read_labelled(folder))
        points = 100 * np.abs(predicted - truth)
        worst = np.argmax(points * (count >= LEAST_FRAMES))
        in_worst = (round(100 * x[worst]) for x in (predicted, truth))
        print_row([folder.name, f"{np.average(points, weights=count):.1f}", *in_worst])
        axes.plot(predicted, truth, "o-", label=folder.name)
    axes.set(xlabel="voicing", ylabel="share of frames labelled voiced")
    axes.legend()
    if args.plot:
        args.plot.parent.mkdir(parents=True, exist_ok=True)
        canvas.savefig(args.plot)


if __name__ == "__main__":
    main()
