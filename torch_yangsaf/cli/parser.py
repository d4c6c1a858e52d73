"""The command's flags."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..comparison.scorer import ALIGNMENTS, MOST_DELAY, MOST_SHIFT, USUAL_DELAY
from ..core.numbers import checked_integer, checked_number, checked_positive
from ..core.options import DEFAULTS, FORMS, PADDINGS, VOICES
from ..corpus.settings import DEFAULT_HOP_MS
from ..version import __version__

USAGE_ERROR = 2


class _Parser(argparse.ArgumentParser):
    """Reports in one line, and takes no abbreviations, which a later flag could break."""

    def __init__(self, **options: object) -> None:
        super().__init__(allow_abbrev=False, **options)  # type: ignore[arg-type]

    def error(self, message: str) -> NoReturn:
        self.exit(USAGE_ERROR, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _number(check: Callable[..., Any], *limits: float) -> Callable[[str], Any]:
    """One of the modules' own checks. ``limits`` are a value that works, the least and the most."""

    def parse(text: str) -> Any:
        value: Any = text
        with contextlib.suppress(ValueError):
            value = int(text) if check is checked_integer else float(text)
        try:
            return check("", value, *limits)
        except (TypeError, ValueError) as error:
            raise argparse.ArgumentTypeError(str(error).strip().replace("try =", "try ")) from None

    return parse


def _value(
    group: Any, flag: str, metavar: Any, kind: Any, said: str, default: Any = None, **more: Any
) -> None:
    """A flag that takes a value."""
    group.add_argument(flag, metavar=metavar, type=kind, help=said, default=default, **more)


def _switch(group: Any, flag: str, said: str) -> None:
    group.add_argument(flag, action="store_true", help=said)


def _option(group: Any, name: str, metavar: str | None, kind: Any, said: str, **more: Any) -> None:
    """One of the analyser's. Left unset, it takes the analyser's own default."""
    if (default := DEFAULTS[name]) is not None:
        shown = " ".join(default) if isinstance(default, tuple) else str(default).removesuffix(".0")
        said += f" (default: {shown})"
    _value(group, f"--{name.replace('_', '-')}", metavar, kind, said, argparse.SUPPRESS, **more)


def _add_channel(group: Any) -> None:
    said = "the channel to read, counted from 0 (default: the mix of all)"
    _value(group, "--channel", "N", _number(checked_integer, 0, 0), said)


def _add_range(group: Any) -> None:
    _option(group, "f0_min", "HZ", float, "the lowest F0 to look for, in Hz")
    _option(group, "f0_max", "HZ", float, "the highest F0 to look for, in Hz")
    said = "all follows the strongest voice at each moment, and main leaves softer ones unvoiced"
    _option(group, "voices", None, str, said, choices=VOICES)


def _add_analysis_options(parser: argparse.ArgumentParser, reads_files: bool = True) -> None:
    group = parser.add_argument_group("analysis")
    hop, said = group.add_mutually_exclusive_group(), "samples between frames, whole or not"
    _value(hop, "--hop-length", "N", _number(checked_positive, 256), said)
    said = f"milliseconds between frames (default: {DEFAULT_HOP_MS:g})"
    _value(hop, "--hop-ms", "MS", _number(checked_positive, 5), said)
    rate = _number(checked_integer, 24000, 1)
    if reads_files:
        said = "resample to this rate first, in Hz (default: each file's own)"
        _value(group, "--sample-rate", "HZ", rate, said)
        _add_channel(group)
    else:
        said = "the rate of the model's input, in Hz"
        _value(group, "--sample-rate", "HZ", rate, said, required=True)
    _switch(group, "--paper", "use the method as it was published")
    _add_range(group)
    said = "center puts frame k at k hops, and same half a hop later"
    _option(group, "padding", None, str, said, choices=PADDINGS)
    said = "steps that refine F0, or none: H6 uses 6 harmonics, and T6 warps time too. Without "
    _option(group, "refinement", "STEP", str, f"{said}--paper, the last uses up to 30", nargs="+")
    said = "give it for each band, harmonic or FFT bin, or skip it"
    _option(group, "aperiodicity", None, str, said, choices=(*FORMS, "none"))
    said = "the edges between the bands, in Hz (default: 1000 2000 4000 6000 8000)"
    _option(group, "band_edges", "HZ", float, said, nargs="+")
    said = "the FFT size in samples, for --aperiodicity spectrum (default: WORLD's)"
    _option(group, "n_fft", "N", _number(checked_integer, 1024, 2), said)
    said = "call frames under this level unvoiced, in dB of full scale, such as -60"
    _option(group, "silence_db", "DB", float, said)


def _add_output(parser: Any, metavar: str, said: str, required: bool = True) -> None:
    parser.add_argument("-o", "--output", type=Path, required=required, metavar=metavar, help=said)


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    _value(parser, "inputs", "INPUT", Path, "an audio file, a folder or a list", nargs="+")
    _add_output(parser, "DIR", "the folder for the feature files")
    said = "where a list has its paths: a heading, a JSON key, or a number from 1"
    _value(parser, "--column", "NAME", str, f"{said} (default: the column that names files)")
    said = "where a list's relative paths start (default: its own folder, then the working one)"
    _value(parser, "--root", "FOLDER", Path, said)
    said = "the folder that the outputs' names start from (default: each input's own)"
    _value(parser, "--relative-to", "FOLDER", Path, said)
    _switch(parser, "--whole-files", "take no times or channels from a list's rows")
    _switch(parser, "--csv", "also write a CSV beside each .npz")
    said = "where to compute: cpu (default), cuda, cuda:1 or mps"
    _value(parser, "--device", "DEVICE", str, said, "cpu")
    said = "the most files to analyse at a time (default: %(default)s)"
    _value(parser, "--batch-size", "N", _number(checked_integer, 16, 1), said, 16)
    said = "the number of processes that read files (default: 0 on cpu, else 2)"
    _value(parser, "--workers", "N", _number(checked_integer, 2, 0), said)
    _add_analysis_options(parser)


def _add_plot(parser: argparse.ArgumentParser) -> None:
    _value(parser, "file", "FILE", Path, "the audio file to draw")
    _add_output(parser, "PICTURE", "a .png, .jpg, .pdf or .svg (default: FILE.png, here)", False)
    _value(parser, "--start", "S", float, "seconds to skip (default: 0)", 0.0)
    _value(parser, "--seconds", "S", float, "seconds to draw (default: 60)", 60.0)
    _add_analysis_options(parser)


def _add_resynthesize(parser: argparse.ArgumentParser) -> None:
    _value(parser, "file", "FILE", Path, "the audio file to analyse")
    _add_output(parser, "AUDIO", "a mono .wav, .flac or .aiff of 24 bits, or an .ogg or .mp3")
    for flag, limits, default, metavar, said in (
        ("--semitones", (-36, 36), 0, "N", "raise the pitch by so many semitones"),
        ("--formants", (0.25, 4), 1, "RATIO", "multiply the formants' frequencies by this ratio"),
        ("--speed", (0.1, 10), 1, "RATIO", "speed up by this ratio, and keep the pitch"),
    ):
        said += ", from {} to {} (default: {})".format(*limits, default)
        _value(parser, flag, metavar, _number(checked_number, default, *limits), said, default)
    _add_channel(parser)
    _add_range(parser)


def _add_separate(parser: argparse.ArgumentParser) -> None:
    _value(parser, "file", "FILE", Path, "the audio file to split")
    _add_output(parser, "DIR", "the folder for NAME.periodic.wav and NAME.noise.wav")
    said = "keep only the first so many harmonics in the periodic part"
    _value(parser, "--harmonics", "N", _number(checked_integer, 1, 1), said)
    _add_channel(parser)
    _add_range(parser)


def _add_compare(parser: argparse.ArgumentParser) -> None:
    _value(parser, "reference", "REFERENCE", Path, "a recording, or a folder of them")
    _value(parser, "generated", "GENERATED", Path, "the same; files pair up by their names")
    _switch(parser, "--json", "print the metrics as a JSON object")
    _value(parser, "--csv", "FILE", Path, "also write each pair's metrics to this table")
    _value(parser, "--suffix", "SUFFIX", str, "what generated names end in, such as _generated", "")
    said = "take out one delay, or warp time for audio with a timing of its own (default: delay)"
    parser.add_argument("--align", choices=ALIGNMENTS, default="delay", help=said)
    said = "take out a delay of up to so many seconds either way; 0 takes out none"
    seconds = _number(checked_number, USUAL_DELAY, 0, MOST_DELAY)
    _value(parser, "--max-delay", "S", seconds, f"{said} (default: %(default)s)", USUAL_DELAY)
    said = "the shift of pitch that the generator was asked for (default: 0)"
    semitones = _number(checked_number, 0, -MOST_SHIFT, MOST_SHIFT)
    _value(parser, "--semitones", "N", semitones, said, 0.0)
    _add_channel(parser)
    _add_range(parser)


def _add_stats(parser: argparse.ArgumentParser) -> None:
    _value(parser, "features", "FEATURES", Path, "a folder that analyze wrote")
    _switch(parser, "--json", "print the statistics as a JSON object")
    _value(parser, "--csv", "FILE", Path, "also write each file's statistics to this table")
    _value(parser, "--plot", "PICTURE", Path, "draw each top folder's pitch distribution")


def _add_export(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, "MODEL", "the .onnx file to write")
    _add_analysis_options(parser, reads_files=False)


def _add_demo(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, "PICTURE", "also draw the analysis into this picture", False)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="yangsaf", description="Analysis and synthesis of voices.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add_flags, said in (
        ("analyze", _add_analyze, "write the features of files, folders and lists"),
        ("stats", _add_stats, "print a corpus's pitch statistics, and name its odd files"),
        ("plot", _add_plot, "draw a recording's waveform, F0 and aperiodicity"),
        ("resynthesize", _add_resynthesize, "change a voice's pitch, formants or speed"),
        ("separate", _add_separate, "split a recording into its periodic part and its noise"),
        ("compare", _add_compare, "score generated audio against its reference"),
        ("export", _add_export, "write the analyser as an ONNX model"),
        ("demo", _add_demo, "analyse a synthetic voice and print the error"),
    ):
        own = commands.add_parser(name, help=said, description=f"{said[0].upper()}{said[1:]}.")
        own.set_defaults(paper=False, sample_rate=None, hop_length=None, hop_ms=None, channel=None)
        add_flags(own)
        redo = "redo every input, whatever is in DIR"
        _switch(own, "--overwrite", redo if name == "analyze" else "replace any file in the way")
    return parser
