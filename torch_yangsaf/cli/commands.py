"""What ``yangsaf analyze`` and the other commands do with their parsed arguments."""

import argparse
import math
import sys
from pathlib import Path
from types import ModuleType

import torch
from torch import Tensor

from ..analyzer import YANGSAF
from ..audio.reading import Samples, read_audio, read_header
from ..audio.writing import encoded
from ..core.options import DEFAULTS, RATE_LIMITS
from ..corpus.inputs import find_recordings
from ..corpus.lists.reading import is_list
from ..corpus.lists.rows import Choices
from ..corpus.oddities import LEAST_OUTSIDE
from ..corpus.output import OutputFolder
from ..corpus.ranks import Ranks
from ..corpus.run import Tally, analyse_corpus
from ..corpus.settings import Request
from ..corpus.statistics import corpus_statistics
from ..files.errors import InputError, cause, naming
from ..files.progress import progress_bar, report, show
from ..glottal_source import lf_voice
from ..vocoder import Vocoder
from . import compare as comparing
from . import resynthesis, statistics
from .outputs import PICTURES, Output
from .pairs import pairs_of

DEMO_RATE, DEMO_HOP, DEMO_SECONDS, DEMO_EDGE = 22050, 110, 2, 0.25
DEMO_SNR = 40


def _request(args: argparse.Namespace) -> Request:
    options = {name: value for name, value in vars(args).items() if name in DEFAULTS}
    if options.get("aperiodicity") == "none":
        options["aperiodicity"] = None
    if options.get("refinement") == ["none"]:
        options["refinement"] = ()
    method = "paper" if args.paper else "default"
    return Request(method, args.sample_rate, args.hop_length, args.hop_ms, args.channel, options)


def _warn(path: Path, notes: list[str]) -> None:
    for note in notes:
        report(f"warning: {path}: {note}")


def _picture(path: Path, overwrite: bool, announce: bool = True) -> tuple[Output, ModuleType]:
    """And the module that draws, which is slow to import."""
    from . import plot

    if path.suffix[1:].lower() not in PICTURES:
        raise InputError(f"{path} names no picture format; try {path.stem or 'plot'}.png")
    return Output(path, overwrite, announce=announce), plot


def _mono(args: argparse.Namespace, outputs: list[Path]) -> tuple[Samples, int]:
    """The one recording of a command that writes audio."""
    for path in outputs:
        if path.exists() and args.file.exists() and path.samefile(args.file):
            raise InputError(f"{path} is the input, which is never overwritten; try -o out.wav")
    with naming(args.file):
        rate, _, channels, _ = read_header(args.file)
        if not RATE_LIMITS[0] <= rate <= RATE_LIMITS[1]:
            limits = "{} to {} Hz".format(*RATE_LIMITS)
            raise InputError(f"its rate of {rate} Hz is outside {limits}; resample it first")
        samples, _, notes = read_audio(args.file, args.channel)
    if channels > 1 and args.channel is None and not notes:
        notes.append(f"its {channels} channels are mixed down to one; see --channel")
    _warn(args.file, notes)
    return samples, rate


def _status(path: Path, seconds_outside: float, fate: str) -> int:
    if seconds_outside < LEAST_OUTSIDE:
        return 0
    said = f"for {seconds_outside:.1f} s a voice lies outside the search range, and {fate}"
    report(f"error: {path}: {said}; try a higher --f0-max, or a lower --f0-min")
    return 1


def analyze(args: argparse.Namespace) -> int:
    workers = (0 if args.device == "cpu" else 2) if args.workers is None else args.workers
    for flag, folder in (("--root", args.root), ("--relative-to", args.relative_to)):
        if folder is not None and not folder.is_dir():
            raise InputError(f"{flag} {folder} is not a folder")
    if (args.column or args.root) and not any(map(is_list, args.inputs)):
        raise InputError("--column and --root are for list files, and no input is one")
    choices = Choices(args.column, args.root, args.channel, args.relative_to, args.whole_files)
    output = OutputFolder(args.output, _request(args), args.overwrite, args.csv)
    ranks = Ranks(args.is_program)
    device, found = ranks.device(args.device), find_recordings(args.inputs, choices)
    return analyse_corpus(found, output, ranks, device, args.batch_size, workers)


def stats(args: argparse.Namespace) -> int:
    table = args.csv and Output(args.csv, args.overwrite, not args.json)
    picture = args.plot and _picture(args.plot, args.overwrite, not args.json)
    corpus = corpus_statistics(args.features)
    show(statistics.as_json(corpus) if args.json else statistics.as_text(corpus))
    if table:
        table.write_table(statistics.as_rows(corpus))
    if picture:
        picture[0].write_picture(picture[1].draw_distributions(corpus))
    return 1 if corpus.unreadable else 0


def plot(args: argparse.Namespace) -> int:
    request = _request(args)
    output, drawing = _picture(args.output or Path(f"{args.file.name}.png"), args.overwrite)
    with naming(args.file):
        analyzer = request.analyzer(read_header(args.file).rate)
        samples, rate, notes = read_audio(args.file, request.channel, request.sample_rate)
        seconds = len(samples) / rate
        if not (0 <= args.start < seconds and args.seconds > 0):
            raise InputError(f"lasts {seconds:.2f} s; try --start 0 --seconds {math.ceil(seconds)}")
    stop = min(args.start + args.seconds, seconds)
    if stop < seconds:
        notes.append(f"drawn to {stop:g} s of {seconds:.0f} s; see --start and --seconds")
    _warn(args.file, notes)
    waveform = torch.from_numpy(samples[int(args.start * rate) : math.ceil(stop * rate)])
    output.write_picture(drawing.draw(analyzer, waveform, args.file.name, args.start))
    return 0


def export(args: argparse.Namespace) -> int:
    analyzer = _request(args).analyzer(args.sample_rate)
    if args.output.is_dir():
        raise InputError(f"{args.output} is a folder; try -o {args.output / 'model.onnx'}")
    output = Output(args.output, args.overwrite)
    try:
        from .export import MismatchError, largest_error, to_onnx
    except ImportError as error:
        advice = "pip install onnx onnxruntime onnxscript"
        raise InputError(f"export needs the ONNX packages ({cause(error)}); {advice}") from None
    print("exporting; this takes a few minutes", file=sys.stderr)
    try:
        model = to_onnx(analyzer)
        cents = largest_error(model, analyzer)
    except (MismatchError, torch.onnx.OnnxExporterError) as error:
        reason = f"{cause(error)} (torch {torch.__version__})"
        report(f"error: the export failed, and nothing was written: {reason}")
        return 1
    output.write(model)
    show(f"ONNX Runtime agrees with the module within {cents:.4f} cents")
    return 0


def resynthesize(args: argparse.Namespace) -> int:
    options = _request(args).options
    samples, rate = _mono(args, [args.output])
    encoded(samples[:1], rate, args.output)  # a format that cannot be written fails now
    output = Output(args.output, args.overwrite)
    changes = {"semitones": args.semitones, "formants": args.formants, "speed": args.speed}
    vocoder = Vocoder(rate, rate / resynthesis.FRAMES_PER_SECOND, **options)
    with naming(args.file), resynthesis.seconds_outside(vocoder) as outside:
        result, lowered = resynthesis.changed(vocoder, torch.from_numpy(samples), **changes)
    del samples
    _warn(args.output, [f"lowered by {lowered:.1f} dB, or it would clip"] if lowered else [])
    output.write(encoded(result.numpy(), rate, output.path))
    return _status(args.file, sum(outside), "was left unchanged")


@torch.inference_mode()
def separate(args: argparse.Namespace) -> int:
    request = _request(args)
    paths = [args.output / f"{args.file.stem}.{part}.wav" for part in ("periodic", "noise")]
    (samples, rate), outputs = _mono(args, paths), [Output(x, args.overwrite) for x in paths]
    analyzer = request.analyzer(rate)
    with naming(args.file), resynthesis.seconds_outside(analyzer) as outside:
        parts = analyzer.separate(torch.from_numpy(samples), harmonics=args.harmonics)
    for output, part in zip(outputs, parts, strict=True):
        output.write(encoded(part.numpy(), rate, output.path, floats=True))
    return _status(args.file, sum(outside), "was taken for noise")


def compare(args: argparse.Namespace) -> int:
    options, tally, scores = _request(args).options, Tally(), []
    options |= {"max_delay": args.max_delay, "semitones": args.semitones, "align": args.align}
    table = args.csv and Output(args.csv, args.overwrite, not args.json)
    pairs, failures = pairs_of(args.reference, args.generated, args.suffix)
    tally.fail(*failures)
    with progress_bar("comparing", len(pairs)) as bar:
        for pair in pairs:
            try:
                scores.append(comparing.score(pair, args.channel, **options))
            except InputError as error:
                tally.failed += 1
                report(f"error: {error}")
            bar.update()
    if not scores:
        raise InputError("no pair could be compared")
    for warning in comparing.ruined(scores, args.align):
        report(f"warning: {warning}")
    show(comparing.as_json(scores) if args.json else comparing.as_text(scores))
    if table:
        table.write_table(comparing.as_rows(scores))
    return 1 if tally.failed else 0


def demo(args: argparse.Namespace) -> int:
    def truth(time: Tensor) -> Tensor:
        return 120 * 2 ** (time / 4 + torch.sin(2 * math.pi * 8 * time) / 24)

    samples = torch.arange(DEMO_SECONDS * DEMO_RATE, dtype=torch.float64)
    voice = lf_voice(truth(samples / DEMO_RATE), DEMO_RATE, snr=DEMO_SNR).float()
    title = f"Test voice: a glide from 120 Hz with 8 Hz vibrato, {DEMO_SNR} dB SNR"
    show(title)
    default = YANGSAF(DEMO_RATE, DEMO_HOP)
    for name, analyzer in (("default", default), ("paper", YANGSAF.paper(DEMO_RATE, DEMO_HOP))):
        f0 = analyzer(voice).f0
        times = analyzer.frame_times(len(f0))
        inner = (times > DEMO_EDGE) & (times < DEMO_SECONDS - DEMO_EDGE)
        error = 1200 * torch.log2(f0 / truth(times))[inner]
        show(f"{name}: RMS error {error.square().mean().sqrt():.3f} cents against the true F0")
    if args.output:
        output, drawing = _picture(args.output, args.overwrite)
        output.write_picture(drawing.draw(default, voice, title))
    return 0
