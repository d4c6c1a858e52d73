import functools
import gc
import os
from pathlib import Path

import pytest
import soundfile
import torch
from hypothesis import settings

from recipes.data import read_labelled

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"
# Tracing makes millions of objects, and collecting them as often as usual slows it.
gc.set_threshold(200_000, 20, 20)
# The workers' glibc keeps freed memory, which spares faulting it in again for each tensor.
os.environ.update(MALLOC_MMAP_MAX_="0", MALLOC_TRIM_THRESHOLD_=str(2**30))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """What reads a corpus is slow. Slow tests go first, so the workers end together."""
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: not item.get_closest_marker("slow"))


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("YANGSAF_DATA"):
        pytest.skip("YANGSAF_DATA is unset, so there are no recordings")
    return Path(os.environ["YANGSAF_DATA"])


@pytest.fixture(scope="session")
def sentences(data):
    paths = sorted((data / "ljspeech").glob("*.flac"))[:8]
    return [torch.from_numpy(soundfile.read(path, dtype="float32")[0]) for path in paths]


@pytest.fixture(scope="session")
def labelled(data):
    """Reads each labelled corpus once."""
    return functools.cache(lambda name: read_labelled(data / name))


@pytest.fixture(params=["cpu", "cuda", "mps"])
def device(request):
    present = {"cuda": torch.cuda.is_available, "mps": torch.backends.mps.is_available}
    if request.param != "cpu" and not present[request.param]():
        pytest.skip(f"no {request.param} device")
    return torch.device(request.param)
