"""Ranks neural vocoders by each metric, and sets that beside their ranking by PESQ."""

import argparse
from pathlib import Path

import numpy as np
import torch
from scipy import stats

from torch_yangsaf.metrics import VoiceMetrics

from ..data import audio_files, data_folder, read_mono, resampled
from ..report import figure, print_header, print_row
from .judges import wide_band_pesq


def scores(originals: Path, generated: Path) -> dict[str, float]:
    """The metrics and the mean PESQ of one vocoder, whose files have the originals' names."""
    paths, quality = audio_files(originals), []
    rate = read_mono(paths[0])[1]
    metrics = VoiceMetrics(rate)
    for path in paths:
        both = [
            resampled(*read_mono(x), rate) for x in (path, generated / path.relative_to(originals))
        ]
        target, made = (x[: min(map(len, both))] for x in both)
        metrics.update(torch.from_numpy(made).float(), torch.from_numpy(target).float())
        quality.append(wide_band_pesq(target, made, rate))
    return {"PESQ": float(np.nanmean(quality))} | {
        k: float(v) for k, v in metrics.compute().items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="holds `original`, and a folder for each vocoder"
    )
    root = parser.parse_args().folder or data_folder("vocoders")
    systems = [path for path in sorted(root.iterdir()) if path.is_dir() and path.name != "original"]
    table = {path.name: scores(root / "original", path) for path in systems}
    columns = {key: [row[key] for row in table.values()] for key in table[systems[0].name]}
    print_header("vocoder", columns)
    for name, row in sorted(table.items(), key=lambda item: -item[1]["PESQ"]):
        print_row([name, *map(figure, row.values())])
    correlations = (stats.spearmanr(values, columns["PESQ"])[0] for values in columns.values())
    print_row(["rank correlation with PESQ", *(f"{value:.2f}" for value in correlations)])


if __name__ == "__main__":
    main()
