"""Reads the options out of a loss that release 0.1.0 pickled, which stored only its stages.

Such a pickle names the stages' classes, so each must stay importable where it is.
``tests/test_released.py`` holds that.
"""

from typing import Any

from .options import Options, checked_options


def options_of_pipeline(old: Any) -> Options:
    """``old`` has the attributes that 0.1.0 gave a ``Pipeline`` with an aperiodicity stage."""
    stage = old.aperiodicity
    sample_rate, layout = round(2 * stage.nyquist), stage.layout
    steps = [] if old.refinement is None else old.refinement.steps
    return checked_options(
        "paper" if type(old.estimator).__name__ == "PaperEstimator" else "default",
        sample_rate,
        old.hop,
        f0_min=old.f0_range[0],
        f0_max=old.f0_range[1],
        padding="center" if old.centred else "same",
        refinement=[f"{'T' if s.warps else 'H'}{len(s.detectors.numbers)}" for s in steps],
        aperiodicity=stage.form,
        band_edges=layout[0, 1:].tolist() if stage.form == "bands" else None,
        n_fft=round(sample_rate / float(layout[1])) if stage.form == "spectrum" else None,
    )
