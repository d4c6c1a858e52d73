"""Features as CSV, for Praat and spreadsheets."""

import io
import itertools

import numpy as np
import torch

from .features import Features

NAMES = ("time", "f0", "voiced", "voicing", "f0_std")


def _aperiodicity_names(features: Features, bins: int) -> list[str]:
    settings = features.settings
    if settings["aperiodicity"] == "bands":
        edges = [0, *settings["band_edges"], settings["sample_rate"] / 2]
        return [f"aperiodicity_{low:g}_{high:g}" for low, high in itertools.pairwise(edges)]
    if settings["aperiodicity"] == "harmonics":
        return [f"aperiodicity_h{number + 1}" for number in range(bins)]
    return [f"aperiodicity_bin{number}" for number in range(bins)]


def encode_csv(features: Features) -> bytes:
    """A header and one row for each frame."""
    analysis = features.analysis
    names = list(NAMES)
    columns = [features.times, *analysis[:4]]
    formats = ["%.6f", "%.4f", "%d", "%.4f", "%.3f"]
    if analysis.aperiodicity is not None:
        names += _aperiodicity_names(features, len(analysis.aperiodicity))
        columns += analysis.aperiodicity.unbind()
        formats += ["%.6f"] * len(analysis.aperiodicity)
    buffer = io.BytesIO()
    rows = torch.stack([column.double() for column in columns], 1).numpy()
    np.savetxt(buffer, rows, formats, ",", header=",".join(names), comments="")
    return buffer.getvalue()
