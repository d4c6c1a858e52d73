"""Analysing a corpus."""

import contextlib
import copy
import dataclasses
import errno
import functools
import os
import time
from collections.abc import Iterable, Iterator, Sequence

import torch
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import DataLoader
from tqdm import tqdm

from ..analyzer import YANGSAF
from ..core.results import Analysis
from ..dsp.framing import excerpt, fast_size
from ..files.errors import Failure, InputError, Notice, Remark, cause, is_out_of_memory, some_of
from ..files.progress import progress_bar, report, show
from .batches import BatchReader, Clip, Loaded, plan
from .features import Features
from .inputs import Recording
from .output import ConflictError, OutputFolder
from .ranks import Ranks


@dataclasses.dataclass
class Tally:
    """Counts what happened, and names each fault on stderr as it comes."""

    written: int = 0
    skipped: int = 0
    failed: int = 0
    seconds: float = 0.0

    def fail(self, *failures: Failure) -> None:
        for source, reason in failures:
            self.failed += not isinstance(reason, Notice)
            label = {Remark: "", Notice: "warning: "}.get(type(reason), "error: ")
            report(f"{label}{source}: {reason}")

    @contextlib.contextmanager
    def writing(self, recording: Recording) -> Iterator[None]:
        try:
            yield
        except ConflictError:
            raise
        except (OSError, InputError) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                advice = "free some space and run again to resume"
                raise InputError(f"{recording.source}: {cause(error)}; {advice}") from None
            said = f"cannot write its features: {cause(error)}"
            self.fail(Failure(recording.source, said if isinstance(error, OSError) else str(error)))


def _padded(rows: list[torch.Tensor], device: torch.device) -> torch.Tensor:
    """On a device, to one of four lengths an octave, so that its kernel caches stay small."""
    padded = rows[0][None] if len(rows) == 1 else pad_sequence(rows, batch_first=True)
    return padded if device.type == "cpu" else excerpt(padded, 0, fast_size(padded.shape[1]))


@torch.inference_mode()
def _analyse_together(analyzer: YANGSAF, clips: list[Clip], device: torch.device) -> list[Analysis]:
    rows = [torch.from_numpy(clip.audio.samples) for clip in clips]
    out = analyzer(_padded(rows, device).to(device), torch.tensor([len(row) for row in rows]))
    items = zip(*([None] * len(rows) if x is None else x for x in out.to("cpu")), strict=True)
    return [item.crop(0, int(item.lengths)) for item in map(Analysis._make, items)]


def analyse_batch(
    analyzer: YANGSAF, clips: list[Clip], device: torch.device
) -> Sequence[Analysis | None]:
    """Halves a batch that runs out of memory. A clip that does so alone gives ``None``."""
    try:
        return _analyse_together(analyzer, clips, device)
    except (RuntimeError, MemoryError) as error:
        if not is_out_of_memory(error):
            raise
    # Outside the handler, whose traceback would keep the failed attempt's tensors alive.
    if len(clips) == 1:
        return [None]
    halves = clips[: len(clips) // 2], clips[len(clips) // 2 :]
    return [result for half in halves for result in analyse_batch(analyzer, half, device)]


def _work(
    reader: BatchReader, every: list[Recording], device: torch.device, workers: int, tally: Tally
) -> Iterator[float]:
    """Gives the seconds of each batch as it is done."""
    request, output, strays = reader.request, reader.output, []
    analyzer_for = functools.lru_cache(1)(lambda rate: request.analyzer(rate).to(device))
    loader: Iterable[Loaded] = DataLoader(reader, None, num_workers=workers, collate_fn=copy.copy)
    for (rate, _, seconds), (clips, done, failures) in zip(reader.batches, loader, strict=True):
        tally.fail(*failures)
        for recording, features in done:
            with tally.writing(recording):
                strays.append(output.add_table(recording, features))
                tally.skipped += 1
        if clips and not tally.written:
            output.prepare(clips[0].recording)
        results = analyse_batch(analyzer_for(rate), clips, device) if clips else []
        for (recording, audio, sha256, is_done), analysis in zip(clips, results, strict=True):
            if analysis is None:
                tally.fail(Failure(recording.source, f"out of memory on {device}; split the file"))
            elif not is_done:
                tally.fail(*(Failure(recording.source, Notice(x)) for x in audio.warnings))
                times = analyzer_for(rate).frame_times(len(analysis.f0))
                features = Features(analysis, times, request.settings(rate))
                guard = contextlib.nullcontext() if tally.written else output.first_write(every)
                with tally.writing(recording), guard:
                    output.write(recording, features, sha256)
                    tally.written += 1
                    tally.seconds += len(audio.samples) / audio.rate
                    strays.append(output.add_table(recording, features))
        yield seconds
    if tables := [name for name in strays if name]:
        report(f"warning: {some_of(tables, 'table')} not made from the features beside it")


def analyse_corpus(
    found: tuple[list[Recording], list[Failure]],
    output: OutputFolder,
    ranks: Ranks,
    device: torch.device,
    batch_size: int,
    workers: int,
) -> int:
    """Analyse all that was ``found`` and is not done yet, and return the exit status."""
    started, tally, (recordings, missing) = time.monotonic(), Tally(), found
    amiss = list(output.survey(recordings))
    is_quiet = ranks.rank > 0
    headers = tqdm(recordings, "reading headers", leave=False, delay=1, disable=is_quiet or None)
    batches, refused = plan(headers, output.request, batch_size)
    reader = BatchReader(ranks.share(batches), output)
    own = {x for batch in reader.batches for x in batch.recordings}
    every = {x for batch in batches for x in batch.recordings}
    if ranks.count > 1:
        report(f"rank {ranks.rank} of {ranks.count} takes {len(own)} of {len(every)} files")
    tally.fail(*ranks.share(missing + amiss + refused))
    try:
        with progress_bar("analysing", sum(x.seconds for x in reader.batches), is_quiet) as bar:
            for seconds in _work(reader, recordings, device, workers, tally):
                bar.update(seconds)
    except InputError as error:
        if isinstance(error, ConflictError) and not (tally.written or ranks.joined):
            raise
        tally.failed += 1
        hint = "; is another run writing here?" if isinstance(error, ConflictError) else ""
        report(f"error: {error}{hint}")
    finally:
        output.tidy()
    written, skipped, failed, seconds = ranks.total(dataclasses.astuple(tally))
    amount = f"{seconds / 3600:.2f} h" if seconds >= 360 else f"{seconds:.1f} s"
    said = f"{written:.0f} analysed ({amount} of audio in {time.monotonic() - started:.1f} s), "
    said += f"{skipped:.0f} skipped as already done, {failed:.0f} failed"
    if ranks.count > 1 and not ranks.joined:
        undone = sum(not os.path.exists(output.path(x.name)) for x in every - own)
        said += f"; {undone} of {len(every)} files are left undone for other ranks, because "
        said += f"RANK={ranks.rank} and WORLD_SIZE={ranks.count} are set; unset RANK to do all"
    if ranks.rank == 0 or not ranks.joined:
        show(said)
    return 1 if failed else 0
