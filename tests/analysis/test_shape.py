"""The required shape: which functions run in which modules, and how the folders depend."""

import ast
import collections
import graphlib

import pytest
import torch
from torch.overrides import TorchFunctionMode

from torch_yangsaf import (
    YANGSAF,
)
from torch_yangsaf.dsp.folding import HAS_SECOND_DERIVATIVE

from ..helpers import HOP, METHODS, RATE, ROOT, analyzer, voice

PACKAGE = ROOT / "torch_yangsaf"
FILTERS = {"conv1d", "conv2d", "matmul", "linear", "gather", "index_select", "fft_rfft"}


class Calls(TorchFunctionMode):
    """Notes each function, under the names of all modules that it runs in."""

    def __init__(self, differentiated=False):
        super().__init__()
        self.differentiated = differentiated
        self.running, self.inside = [], collections.defaultdict(list)

    def watch(self, module):
        for child in module.modules():
            child.register_forward_pre_hook(lambda m, _: self.running.append(type(m).__name__))
            child.register_forward_hook(lambda *_: self.running.pop() and None)
        return module

    def __torch_function__(self, func, types, args=(), kwargs=None):
        for name in self.running:
            self.inside[name].append((func.__name__.strip("_"), kwargs or {}))
        return func(*args, **(kwargs or {}))

    def names(self, module):
        return {name for name, _ in self.inside[module]}


@pytest.fixture(params=[(m, g, s) for m in METHODS for g in (False, True) for s in (0.05, 1.0)])
def calls(request):
    method, differentiated, seconds = request.param
    calls = Calls(differentiated)
    module = calls.watch((YANGSAF.paper if method == "paper" else YANGSAF)(RATE, HOP))
    x = voice(seconds).repeat(2, 1).requires_grad_(differentiated)
    with calls:
        module(x)
    return method, calls


def test_the_front_end_is_detectors_on_strided_conv1d(calls):
    method, calls = calls
    assert calls.names("Filterbank") & FILTERS == {"conv1d"}
    assert any(options.get("stride", 1) > 1 for _, options in calls.inside["Filterbank"])
    assert "div" in calls.names("InstantaneousFrequency")
    if method == "paper":
        assert calls.names("AperiodicityDetector") & FILTERS == {"conv1d"}
    else:
        assert "div" in calls.names("CurvatureDetector")


def test_refinement_warps_with_grid_sample(calls):
    if calls[1].differentiated and not HAS_SECOND_DERIVATIVE:
        pytest.skip("before torch 2.12 a gradient takes the fallback")
    names = calls[1].names("RefinementStep")
    assert "grid_sample" in names and "gather" not in names


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_an_exported_graph_keeps_the_shape(method):
    program = torch.export.export(analyzer(method, aperiodicity=None), (torch.randn(2, 4000),))
    found = {
        (str(node.target).split(".")[1], kind.split(".")[-1])
        for node in program.graph.nodes
        if "aten." in str(node.target)
        for _, kind in node.meta["nn_module_stack"].values()
    }
    assert ("conv1d", "Filterbank") in found and ("grid_sampler", "RefinementStep") in found
    assert ("gather", "RefinementStep") not in found


def imports_of(path):
    """The package's modules that a file imports, also inside its functions."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for target in (base, *(base / alias.name for alias in node.names)):
                if target.with_suffix(".py").exists():
                    yield target.with_suffix(".py")


def test_imports_run_one_way_between_files_and_between_folders():
    files = {path: set(imports_of(path)) for path in PACKAGE.rglob("*.py")}
    folders = collections.defaultdict(set)
    for path, targets in files.items():
        own, *others = (p.relative_to(PACKAGE).parts[0] for p in (path, *targets))
        folders[own] |= set(others) - {own}
    assert "dsp" in folders["front_end"] and not folders["dsp"]
    for graph in (files, folders):
        assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)
    for stage in ("core", "front_end", "tracking", "refinement", "aperiodicity"):
        assert "analysis" not in folders[stage]
