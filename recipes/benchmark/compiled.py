"""What Inductor makes of the analyser."""

import re
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch._inductor.utils import run_and_get_code

from ..report import figure, print_header, print_row

# How its generated program calls a fused kernel of its own, and an operator of torch's.
FUSED, LEFT = r"^ +(cpp|triton)_\w*fused\w*(\.run)?\(", r"^ +.*(extern_kernels|torch\.ops\.aten)\."


def check(eager: Any, compiled: Any, batch: Tensor, gradient: Callable[..., Tensor]) -> None:
    """Compiles both passes, compares them with eager, and counts their kernels."""
    out, (forward,) = run_and_get_code(compiled, batch)
    found, (_, backward) = run_and_get_code(gradient, compiled, batch)
    reference, wanted = eager(batch), gradient(eager, batch)
    cents = 1200 * torch.log2(out.f0 / reference.f0)[reference.voiced].abs().max()
    percent = 100 * (found - wanted).norm() / wanted.norm()
    print_header("compiled", ["fused kernels", "calls to torch's own", "difference from eager"])
    for name, code, difference in (
        ("forward", forward, f"F0 within {figure(float(cents))} cents"),
        ("backward", backward, f"{figure(float(percent))} % of the gradient's norm"),
    ):
        print_row([name, *(len(re.findall(x, code, re.M)) for x in (FUSED, LEFT)), difference])
