"""Cutting rows and time."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torch_yangsaf.pipeline import chunks


@given(st.integers(1, 60), st.integers(1, 20), st.integers(1, 5))
def test_chunks_join_without_a_seam(total, span, rows):
    x = torch.randn(rows, 2 * total)

    def stage(x):
        return [torch.nn.functional.avg_pool1d(x, 5, 1, 2)]

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(chunks.SIZES, "tracker", chunks.ChunkSize(span, 3 * span))
        assert torch.equal(chunks.run_stage(stage, [x], total, "tracker", 1)[0], stage(x)[0])
