"""Everything that a training loop does to a module."""

import copy
import pickle

import pytest
import torch
from torch.utils.data import DataLoader

from recipes.evaluation.training import SimulatedTF32
from torch_yangsaf import YANGSAF, AperiodicityLoss, PitchLoss

from ..helpers import (
    HOP,
    METHODS,
    RATE,
    Watch,
    analyzer,
    cents,
    decibels,
    floats,
    phrase,
    voice,
)


def assert_close(out, expected, limit=0.1):
    assert torch.equal(out.voiced.cpu(), expected.voiced)
    assert cents(out.f0.cpu(), expected.f0)[expected.voiced].max() < limit
    assert decibels(out.aperiodicity.cpu(), expected.aperiodicity).max() < 2 * limit


@pytest.mark.parametrize("method", METHODS)
def test_devices_agree(method, device):
    x = torch.stack([voice(), voice(f0=250.0)])
    out = copy.deepcopy(analyzer(method)).to(device)(x.to(device), torch.tensor([RATE, 9000]))
    assert all(field.device.type == device.type for field in out)
    assert_close(out, analyzer(method)(x, torch.tensor([RATE, 9000])), 1.0)  # TF32 on CUDA


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_around_it_changes_nothing(method, dtype, device):
    module, x = copy.deepcopy(analyzer(method)).to(device), phrase().to(device)
    expected = module(x)
    with torch.autocast(device.type, dtype):
        assert torch.equal(module(x).f0, expected.f0)
    parent = torch.nn.Sequential(module).to(dtype)
    assert torch.equal(parent(x).f0, expected.f0)
    assert torch.equal(parent(x.to(dtype)).f0, module(x.to(dtype).float()).f0)


def test_tf32_moves_a_clean_voice_little():
    with SimulatedTF32(matmul=True):
        out = analyzer()(voice())
    assert 0 < cents(out.f0, analyzer()(voice()).f0)[5:-5].max() < 0.2


def test_simulated_tf32_leaves_float64_alone():
    x = torch.randn(8, 8, dtype=torch.float64)
    with SimulatedTF32(matmul=True):
        product = x @ x.T
    assert torch.equal(product, x @ x.T)


@pytest.mark.parametrize("method", METHODS)
def test_it_has_no_state(method):
    module = analyzer(method)
    whole = torch.nn.ModuleList([module, PitchLoss(module), AperiodicityLoss(module)])
    assert not whole.state_dict() and not list(whole.parameters())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["bands", "harmonics", "spectrum"])
@pytest.mark.slow
def test_meta_device_and_no_float64(method, form):
    module = copy.deepcopy(analyzer(method, aperiodicity=form)).to("meta")
    x, lengths = (
        torch.empty(2, 8192, device="meta"),
        torch.empty(2, dtype=torch.long, device="meta"),
    )
    with Watch() as watch:
        out = module(x, lengths)
        assert module(x, lengths, out.f0).f0.shape == (2, 33)
    assert out.aperiodicity.is_meta and not watch.dtypes & {torch.float64, torch.complex128}


def test_it_survives_being_built_on_meta():
    with torch.device("meta"):
        module = YANGSAF(RATE, HOP)
    assert torch.equal(module.to_empty(device="cpu")(voice()).f0, analyzer()(voice()).f0)


@pytest.mark.parametrize("method", METHODS)
def test_copies_and_strided_input(method):
    module, x = analyzer(method), torch.stack([voice(), voice(f0=200.0)])
    for twin in (copy.deepcopy(module), pickle.loads(pickle.dumps(module))):
        assert torch.equal(twin(x).f0, module(x).f0)
    before = x.clone()
    assert_close(module(x.T.contiguous().T), module(x))
    assert_close(module(x[0].expand(2, -1)), module(x[[0, 0]]))
    assert torch.equal(x, before)


@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.slow
def test_data_loader_workers(start):
    expected = analyzer()(voice())
    loader = DataLoader(
        [voice()], None, num_workers=1, collate_fn=analyzer(), multiprocessing_context=start
    )
    assert_close(next(iter(loader)), expected)


def test_inference_mode_first_then_training_and_the_random_state_untouched():
    x, state = phrase().clone(), torch.get_rng_state()
    with torch.inference_mode():
        module = YANGSAF(RATE, HOP).to("cpu")
        module(x)
    sum(field.sum() for field in floats(module(x.requires_grad_()))).backward()
    assert x.grad.any() and torch.equal(state, torch.get_rng_state())


def test_float64_stays_float64():
    out = analyzer()(voice().double())
    assert all(field.dtype == torch.float64 for field in floats(out))
    assert cents(out.f0, analyzer()(voice()).f0).max() < 0.1
