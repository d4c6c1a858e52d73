"""Gradients and graphs in the set-ups that training loops really have."""

import copy
import functools
import threading

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils import checkpoint
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torch_yangsaf import (
    YANGSAF,
    AperiodicityLoss,
    CombLoss,
    HarmonicLoss,
    PitchLoss,
    Vocoder,
    VoiceLoss,
    world,
)
from torch_yangsaf.core import rows
from torch_yangsaf.metrics import VoiceMetrics

from ..helpers import Watch, floats, python, voice, with_budget

aten = torch.ops.aten
RATE, HOP = 8000, 80
JOBS = ["default", "paper", "vocoder", "VoiceLoss", "PitchLoss", "AperiodicityLoss"]
JOBS += ["HarmonicLoss", "CombLoss"]


class Job(torch.nn.Module):
    """One public module, as a function from audio to a number."""

    def __init__(self, name, f0=None, **options):
        super().__init__()
        self.name, self.f0 = name, f0
        analyzer = (YANGSAF.paper if name == "paper" else YANGSAF)(RATE, HOP, f0_min=100, **options)
        kinds = VoiceLoss, PitchLoss, AperiodicityLoss, HarmonicLoss, CombLoss
        losses = {kind.__name__: kind for kind in kinds}
        self.module = losses[name](analyzer) if name in losses else analyzer
        self.module = Vocoder(RATE, HOP, f0_min=100) if name == "vocoder" else self.module

    def forward(self, x, lengths=None):
        if self.name.endswith("Loss"):
            return sum(tree_leaves(self.module(x, x.flip(0), lengths)))
        out = self.module(x, lengths, self.f0)
        if self.name == "vocoder":
            return self.module.synthesize(out.f0, out.envelope, out.aperiodicity).square().mean()
        return sum(field.mean() for field in floats(out))


def fading_voices():
    fade = 10 ** (-3 * torch.linspace(0, 1, 2400))
    return (
        torch.stack([voice(0.3, 200.0, RATE), voice(0.3, 230.0, RATE, 25)]) * fade
    ).requires_grad_()


def gradient(function, x, scale=1):
    torch.manual_seed(0)
    return torch.autograd.grad(scale * function(x), x)[0] / scale


def assert_within(found, expected, share):
    assert expected.any() and (found - expected).norm() <= share * expected.norm()


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_backward_pass_inside_autocast_gives_the_float32_gradient(name, dtype):
    job, x = Job(name), fading_voices()
    expected = gradient(job, x)
    with torch.autocast("cpu", dtype), Watch() as watch:
        assert_within(gradient(job, x, 2**16), expected, 1e-5)
    assert dtype not in watch.dtypes


# Tracing is slow, so these share the stages out: the loss holds the default tracker.
TRACED = {
    "paper": {"refinement": ("H3",)},
    "vocoder": {"f0": torch.tensor([[200.0], [230.0]]).repeat(1, 31)},
    "VoiceLoss": {"refinement": ("T10",)},
    "CombLoss": {},
}


@pytest.mark.parametrize("name", TRACED)
@pytest.mark.slow
def test_compiled_under_autocast_with_a_loss_scale_it_gives_the_float32_gradient(name):
    # Traces one graph and its backward. Inductor takes minutes, so `make compiled` runs it.
    job, x, lengths = Job(name, **TRACED[name]), fading_voices(), torch.tensor([2400, 2000])
    compiled = torch.compile(job, fullgraph=True, backend="aot_eager", dynamic=False)

    def mixed(x):
        with torch.autocast("cpu", torch.float16):
            return compiled(x, lengths)

    torch.compiler.reset()
    assert_within(gradient(mixed, x, 2**16), gradient(lambda x: job(x, lengths), x), 0.01)
    torch.manual_seed(0)
    value = mixed(x)
    torch.manual_seed(0)
    torch.testing.assert_close(value, job(x, lengths), rtol=1e-4, atol=0)


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize("saves", ["products", "nothing", "everything"])
@pytest.mark.slow
def test_checkpointing_gives_the_plain_gradient(name, saves):
    products = aten.mm.default, aten.bmm.default, aten.addmm.default, aten.convolution.default

    def policy(_, operator, *args, **kwargs):
        saved = {"products": operator in products, "nothing": False}.get(
            saves, not operator.is_view
        )
        return checkpoint.CheckpointPolicy["MUST_SAVE" if saved else "PREFER_RECOMPUTE"]

    contexts = functools.partial(checkpoint.create_selective_checkpoint_contexts, policy)
    job, x = Job(name), fading_voices()
    again = functools.partial(checkpoint.checkpoint, job, use_reentrant=False, context_fn=contexts)
    if saves != "everything":
        assert_within(gradient(again, x), gradient(job, x), 1e-6)
        return
    x = x.detach().repeat(1, 5).requires_grad_()  # long enough for the spans to be joined
    with with_budget(job, 2**19) as calls:
        assert_within(gradient(again, x), gradient(job, x), 1e-6)
    assert max(calls.values()) >= 6


@pytest.mark.parametrize("name", JOBS)
def test_vmap_over_audio_and_lengths(name):
    job, x = Job(name), fading_voices().detach()
    audio, lengths = torch.stack([x, x.flip(0)]), torch.tensor([[2400, 1500], [2000, 2300]])
    torch.manual_seed(0)
    found = torch.vmap(job, randomness="same")(audio, lengths)
    for value, *inputs in zip(found, audio, lengths, strict=True):
        torch.manual_seed(0)
        torch.testing.assert_close(value, job(*inputs), rtol=1e-3, atol=0)


class GlobalState(TorchFunctionMode):
    """Notes what other threads would see, at every call into torch."""

    def __init__(self):
        super().__init__()
        self.seen = {self.now()}

    @staticmethod
    def now():
        random = hash(torch.get_rng_state().numpy().tobytes())
        flags = torch._C._get_nnpack_enabled(), torch.backends.mkldnn.enabled
        return torch.get_default_dtype(), random, flags, torch.utils._device.CURRENT_DEVICE

    def __torch_function__(self, func, types, args=(), kwargs=None):
        self.seen.add(self.now())
        return func(*args, **(kwargs or {}))


def test_building_and_calling_touch_no_global_state():
    x = voice(0.3, 200.0, RATE)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.backends.mkldnn.flags(enabled=False), GlobalState() as state:
            for name in JOBS:
                Job(name).module(*[x] * (1 + name.endswith("Loss")))
            world.synthesize(*world.wav2world(x.numpy(), 8001), 8001)
    finally:
        torch.set_default_dtype(torch.float32)
    assert len(state.seen) == 1


def test_threads_that_build_and_analyse_leave_a_seeded_stream_alone():
    x, found = voice(0.3, 200.0, RATE).numpy(), []
    workers = [
        threading.Thread(target=lambda n=n: found.append(world.dio(x, RATE, frame_period=n)[0]))
        for n in (3.1, 3.2, 3.3)
    ]
    drawn = []
    for worker in workers:
        worker.start()
    while any(worker.is_alive() for worker in workers):
        drawn.append(torch.rand(1))
    torch.manual_seed(0)
    assert len(found) == 3 and all(torch.equal(value, torch.rand(1)) for value in drawn)


class HostTraffic(TorchDispatchMode):
    """Notes each operator that touches the host's memory, or whose shape depends on values."""

    def __init__(self):
        super().__init__()
        self.names, self.count = set(), 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        tensors = [x for x in tree_leaves((args, kwargs, result)) if isinstance(x, torch.Tensor)]
        stalls = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(func.tags)
        if any(x.device.type == "cpu" for x in tensors) or (stalls and func != aten.index.Tensor):
            self.names.add(func.__name__)
        self.count += 1
        return result


@pytest.mark.parametrize(
    ("name", "dtype"),
    [*((x, torch.float32) for x in JOBS), *((x, torch.float64) for x in JOBS[1:4])],
)
@pytest.mark.slow
def test_after_moving_even_the_first_step_stays_on_the_device(name, dtype):
    job = Job(name).to("meta")
    x = torch.empty(2, 2400, dtype=dtype, device="meta", requires_grad=True)
    lengths = torch.empty(2, dtype=torch.long, device="meta")
    with HostTraffic() as traffic:
        job(x, lengths).backward()
        job(x).backward()
    assert traffic.count > 1000 and not traffic.names


@pytest.mark.parametrize(
    ("name", "copied"),
    [
        *((name, copy.deepcopy) for name in JOBS),
        ("default", copy.copy),
        ("default", torch.optim.swa_utils.AveragedModel),
    ],
)
@pytest.mark.slow
def test_a_copy_stays_on_the_device(name, copied):
    job = Job(name).to("meta")
    if copied is copy.copy:
        job.module = copied(job.module)
    twin, x = copied(job), torch.empty(2, 2400, device="meta")
    with HostTraffic() as traffic:
        twin(x)
    assert traffic.count > 500 and not traffic.names


@pytest.mark.slow
def test_a_cloned_metric_stays_on_the_device():
    metrics, x = (
        VoiceMetrics(RATE, max_delay=0.1).to("meta").clone(),
        torch.empty(2, 2400, device="meta"),
    )
    with HostTraffic() as traffic:
        metrics.update(x, x)
    assert traffic.count > 500 and not traffic.names


@pytest.mark.parametrize("name", [*JOBS, "metrics"])
@pytest.mark.parametrize("then", ["moved", "left"])
@pytest.mark.slow
def test_a_model_built_on_meta_and_assigned_its_weights_works(name, then):
    def build():
        job = VoiceMetrics(RATE) if name == "metrics" else Job(name)
        return torch.nn.ModuleList([job, torch.nn.Linear(1, 1)])

    plain, x = build(), fading_voices().detach()
    with torch.device("meta"):
        model = build()
    model.load_state_dict(plain.state_dict(), assign=True)
    model = model.to("cpu") if then == "moved" else model
    values = []
    for job, _ in (plain, model):
        torch.manual_seed(0)
        values.append(job(x, x.roll(9, 1))["periodicity_rmse"] if name == "metrics" else job(x))
    assert torch.equal(*values)


@pytest.mark.slow
def test_a_module_built_on_meta_can_be_compiled():
    with torch.device("meta"):
        module = YANGSAF(RATE, HOP, refinement=(), aperiodicity=None)
    x = fading_voices().detach()
    compiled = torch.compile(module, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(x).f0, module(x).f0, rtol=1e-4, atol=0)


@pytest.mark.parametrize("name", JOBS)
@pytest.mark.slow
@pytest.mark.skipif(not torch.backends.cuda.is_built(), reason="fake CUDA needs a CUDA build")
def test_fake_cuda_tensors_go_through_without_the_host(name):
    job = Job(name)
    with FakeTensorMode(allow_non_fake_inputs=True):
        job, x = job.to("cuda"), torch.empty(2, 2400, device="cuda")
        lengths = torch.empty(2, dtype=torch.long, device="cuda")
        with HostTraffic() as traffic:
            assert job(x, lengths).is_cuda
    assert traffic.count > 500 and not traffic.names


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no cuda device")
@pytest.mark.parametrize("name", [name for name in JOBS if name != "vocoder"])
def test_a_captured_cuda_graph_replays_on_new_audio(name):
    job, x = Job(name).cuda(), fading_voices().detach().cuda().requires_grad_()
    graphed = torch.cuda.make_graphed_callables(
        lambda x: job(x), (torch.randn_like(x).requires_grad_(),)
    )
    assert_within(gradient(graphed, x), gradient(job, x), 0.01)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no cuda device")
def test_a_captured_cuda_graph_of_the_vocoder_replays_with_new_noise():
    job, x = Job("vocoder").cuda(), fading_voices().detach().cuda().requires_grad_()
    graphed = torch.cuda.make_graphed_callables(
        lambda x: job(x), (torch.randn_like(x).requires_grad_(),)
    )
    first, second = graphed(x).item(), graphed(x).item()
    assert first != second and first == pytest.approx(job(x).item(), rel=0.1)


@pytest.mark.parametrize("name", JOBS)
def test_an_old_torch_is_refused_on_mps_in_one_line(name, monkeypatch):
    monkeypatch.setattr(rows, "MPS_DIVIDES_EXACTLY", False)
    job = Job(name)
    with FakeTensorMode(), pytest.raises(RuntimeError, match=r"^MPS needs torch 2\.8 or later.*$"):
        job(torch.empty(2, 2400, device="mps"))


@pytest.mark.slow
def test_two_lightning_processes_in_mixed_precision_get_the_gradients_of_one(tmp_path):
    result = python("-m", "tests.training.two_processes", tmp_path)
    assert result.returncode == 0 and "2 processes" in result.stderr, result.stderr
    (shared, pooled), (alone, metrics) = (torch.load(tmp_path / f"{n}.pt") for n in (2, 1))
    assert pooled == metrics and metrics["f0_rmse"] > 100
    assert len(shared) == len(alone) == 3
    for found, expected in zip(shared, alone, strict=True):
        assert_within(found, expected, 1e-3)
