"""Every old name that a saved file needs. Importing the package registers them."""

import sys
from types import ModuleType
from typing import Any

import torch
from torch import nn

from . import analysis
from .comparison import scorer
from .core import options, results
from .corpus.features import Features

# The files of the stages that release 0.1.0 saved inside its modules.
SAVED_STAGES = (
    "aperiodicity best_path combiner contour detectors estimators evidence front_end intake mixing "
    "noise paper_tracker probability refinement smoothing warp"
)


def _saved_stage(name: str) -> type:
    """Loading rebuilds a module from its options, so this only holds attributes until then."""
    if not name[0].isupper():
        raise AttributeError(name)
    return type(name, (nn.Module,), {})


class SavedPipeline(nn.Module):
    """The stages of release 0.1.0. Its losses saved these and no options."""

    def stored_options(self: Any) -> options.Options:
        stage = self.aperiodicity
        sample_rate, layout = round(2 * stage.nyquist), stage.layout
        steps = [] if self.refinement is None else self.refinement.steps
        return options.checked_options(
            "paper" if type(self.estimator).__name__ == "PaperEstimator" else "default",
            sample_rate,
            self.hop,
            f0_min=self.f0_range[0],
            f0_max=self.f0_range[1],
            padding="center" if self.centred else "same",
            refinement=[f"{'T' if s.warps else 'H'}{len(s.detectors.numbers)}" for s in steps],
            aperiodicity=stage.form,
            band_edges=layout[0, 1:].tolist() if stage.form == "bands" else None,
            n_fft=round(sample_rate / float(layout[1])) if stage.form == "spectrum" else None,
        )


def _register(name: str, module: ModuleType | None = None, **members: Any) -> None:
    """Make ``name`` importable inside the package."""
    path = f"{__package__}.{name}"
    module = sys.modules[path] = module or ModuleType(path)
    vars(module).update(members)
    parent, _, child = path.rpartition(".")
    setattr(sys.modules[parent], child, module)


def _register_all() -> None:
    _register("stages", __path__=[])
    for name in ("dsp.resample", *(f"stages.{x}" for x in SAVED_STAGES.split())):
        _register(name, __getattr__=_saved_stage)
    _register("pipeline", __path__=[], Pipeline=SavedPipeline)
    for name, module in {"options": options, "results": results, "scoring": scorer}.items():
        _register(f"pipeline.{name}", module)
    first_results = results.Analysis, results.Maps, results.VoiceParameters
    _register("analysis", analysis, **{result.__name__: result for result in first_results})
    _register("options", options)
    # These are still saved under their first names, which is how `add_safe_globals` knows them.
    for saved in first_results:
        saved.__module__ = f"{__package__}.analysis"
    options.Options.__module__ = f"{__package__}.options"
    results.VoiceLosses.__module__ = f"{__package__}.pipeline.results"
    scorer.Scorer.__module__ = f"{__package__}.pipeline.scoring"
    # Plain data, which `torch.load` may open by default.
    torch.serialization.add_safe_globals(
        [*first_results, results.VoiceLosses, results.GlottalSource, options.Options, Features]
    )


_register_all()
