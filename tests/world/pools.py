"""Calls `pyworld` in a parent and then in workers of every kind, and prints what each saw."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import torch

from torch_yangsaf import world


def work(_=None):
    import pyworld
    import pyworld.pyworld
    from pyworld import pyworld as inner

    x = np.sin(2 * np.pi * 200 * np.arange(48000) / 16000)
    f0, envelope, ratios = pyworld.wav2world(x, 16000)
    inner.synthesize(f0, envelope, ratios, 16000)
    ours = pyworld.pyworld.dio is inner.dio is world.dio and "yangsaf" in pyworld.__version__
    return f"{ours},{np.median(f0):.0f},{torch.get_num_threads()}"


if __name__ == "__main__":
    world.replace_pyworld()
    torch.set_num_threads(2)
    print(work())
    for method in multiprocessing.get_all_start_methods():
        os.environ["OMP_NUM_THREADS"] = "2"
        with multiprocessing.get_context(method).Pool(1) as pool:
            print(pool.apply_async(work).get(120))
    print(work(), flush=True)
    subprocess.run([sys.executable, "-c", "import pyworld; print(pyworld.__name__)"], check=True)
