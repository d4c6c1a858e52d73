"""Pictures: of one recording's analysis, and of a corpus's pitch."""

from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ..analyzer import YANGSAF
from ..core.options import Options
from ..corpus.statistics import SEMITONE_EDGES, Corpus

F0_TICKS = (25, 50, 100, 200, 400, 800, 1600, 3200)
SPECTROGRAM_SECONDS = 0.05
# The colour scale's floor for aperiodicity, in dB.
LOWEST_LEVEL = -50
# Folders that a picture has room to name.
MOST_LABELS = 60


def _edges(centres: Tensor, spacing: float) -> Tensor:
    return torch.cat([centres - spacing / 2, centres[-1:] + spacing / 2])


def _draw_mesh(
    axes: Axes, label: str, limits: tuple[float, float], *data: Any, colours: str = "Greys"
) -> None:
    mesh = axes.pcolormesh(*data, cmap=colours, clim=limits, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.01)


def _draw_map(axes: Axes, analyzer: YANGSAF, waveform: Tensor, start: float) -> None:
    options, maps = analyzer.options, analyzer.maps(waveform)
    times, hertz = (maps.times + start).numpy(), maps.centres.numpy()
    _draw_mesh(axes, "probability", (0, 1), times, hertz, maps.probability.numpy())
    _as_pitch_axis(axes, options.f0_min, options.f0_max)


def _draw_spectrogram(axes: Axes, analyzer: YANGSAF, waveform: Tensor, start: float) -> None:
    """Narrow-band, so that the harmonics show, and with them any octave error."""
    rate, options = analyzer.sample_rate, analyzer.options
    window, hop = torch.hann_window(round(SPECTROGRAM_SECONDS * rate)), rate // 100
    spectra = torch.stft(
        waveform, 4 * len(window), hop, len(window), window, True, "constant", return_complex=True
    )
    hertz = torch.fft.rfftfreq(4 * len(window), 1 / rate)
    shown = (hertz > options.f0_min / 2) & (hertz < 2.2 * options.f0_max)
    amplitude = spectra[shown].abs() / spectra.abs().max().clamp_min(1e-30)
    times = _edges(torch.arange(spectra.shape[1]) * hop / rate + start, hop / rate)
    rows, level = _edges(hertz[shown], float(hertz[1])), 20 * amplitude.clamp_min(1e-9).log10()
    _draw_mesh(axes, "level (dB)", (-70, 0), times.numpy(), rows.numpy(), level.numpy())
    _as_pitch_axis(axes, options.f0_min, 2 * options.f0_max)


def _draw_aperiodicity(axes: Axes, options: Options, times: Tensor, ratios: Tensor) -> None:
    rows = torch.tensor(options.layout)
    if options.aperiodicity != "bands":
        rows = _edges(rows, float(rows[-1] - rows[0]) / max(len(rows) - 1, 1))
    times = _edges(times, options.hop_length / options.sample_rate)
    data = (x.numpy() for x in (times, rows, 20 * ratios.log10()))
    _draw_mesh(axes, "aperiodicity (dB)", (LOWEST_LEVEL, 0), *data, colours="magma")
    axes.set_ylabel("harmonic" if options.aperiodicity == "harmonics" else "frequency (Hz)")


def _as_pitch_axis(axes: Axes, low: float, high: float) -> None:
    axes.set_yscale("log")
    axes.set_yticks(F0_TICKS, [str(tick) for tick in F0_TICKS])
    axes.set_yticks([], minor=True)
    axes.set(ylabel="frequency (Hz)", ylim=(low, high))


@torch.inference_mode()
def draw(analyzer: YANGSAF, waveform: Tensor, title: str, start: float = 0.0) -> Figure:
    """Analyse ``waveform`` ``(time,)``, whose first sample is at ``start`` seconds."""
    options, out = analyzer.options, analyzer(waveform)
    rate, times = options.sample_rate, analyzer.frame_times(len(out.f0)) + start
    canvas = Figure((11, 8.5), layout="constrained")
    ratios = [1, 3, 2] if out.aperiodicity is None else [1, 3, 2, 2]
    panels = canvas.subplots(len(ratios), sharex=True, height_ratios=ratios)
    panels[0].plot(np.arange(len(waveform)) / rate + start, waveform, linewidth=0.4, color="0.25")
    panels[0].set_title(title.encode(errors="replace").decode(), parse_math=False)
    panels[0].set(ylabel="waveform", xlim=(start, start + len(waveform) / rate))
    _draw_spectrogram(panels[1], analyzer, waveform, start)
    _draw_map(panels[2], analyzer, waveform, start)
    panels[1].plot(times, out.f0, ":", color="tab:blue", linewidth=0.8, label="F0, unvoiced")
    voiced_f0 = out.f0.where(out.voiced, torch.nan)
    panels[1].plot(times, voiced_f0, color="tab:red", linewidth=1.2, label="F0")
    panels[1].legend(loc="upper right", ncols=2)
    if out.aperiodicity is not None and len(times):
        _draw_aperiodicity(panels[3], options, times, out.aperiodicity)
    panels[-1].set_xlabel("time (s)")
    return canvas


def draw_distributions(corpus: Corpus) -> Figure:
    """A strip for each top folder, from the lowest voice up, under the whole corpus's curve."""
    medians = {name: own.values["f0_median"] for name, own in corpus.folders.items()}
    folders = sorted(corpus.folders.items(), key=lambda item: np.nan_to_num(medians[item[0]]))
    height = 1.5 + 0.2 * min(len(folders), MOST_LABELS)
    canvas = Figure((9, 2 + height), layout="constrained")
    whole, strips = canvas.subplots(2, sharex=True, height_ratios=[2, height])
    whole.stairs(100 * corpus.whole.distribution, SEMITONE_EDGES, fill=True, color="0.4")
    whole.set(ylabel="% of voiced frames", title="F0 by semitone: the corpus, and each top folder")
    shares = np.array([x.distribution / (x.distribution.max() or 1) for _, x in folders])
    rows = np.arange(len(folders) + 1)
    strips.pcolormesh(SEMITONE_EDGES, rows, shares, cmap="Greys", rasterized=True)
    marks = [medians[name] for name, _ in folders]
    strips.plot(marks, rows[:-1] + 0.5, "|", color="tab:red", label="median")
    shown = rows[: -1 : -(-len(folders) // MOST_LABELS)]
    names = [folders[row][0].encode(errors="replace").decode()[-40:] for row in shown]
    strips.set_yticks(shown + 0.5, names, parse_math=False)
    strips.set_xscale("log")
    strips.set_xticks(F0_TICKS, [str(tick) for tick in F0_TICKS])
    strips.set_xticks([], minor=True)
    used = np.flatnonzero(corpus.whole.distribution)
    first, last = (used[0], used[-1] + 1) if len(used) else (0, -1)
    strips.set(xlabel="F0 (Hz)", xlim=(SEMITONE_EDGES[first] / 1.2, SEMITONE_EDGES[last] * 1.2))
    strips.legend(loc="lower right")
    return canvas
