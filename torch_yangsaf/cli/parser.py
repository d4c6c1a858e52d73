"""The command's flags."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..comparison.scorer import MOST_DELAY, MOST_SHIFT, USUAL_DELAY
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


def _default(option: str) -> str:
    return f" (default: {str(DEFAULTS[option]).removesuffix('.0')})"


def _add_channel(group: Any) -> None:
    said = "the channel to read, counted from 0 (default: the mix of all)"
    group.add_argument("--channel", type=_number(checked_integer, 0, 0), metavar="N", help=said)


def _add_range(group: Any) -> None:
    """Left unset, these take the analyser's own defaults."""
    for name, end in (("f0_min", "lowest"), ("f0_max", "highest")):
        flag, said = f"--{name.replace('_', '-')}", f"the {end} F0 to look for, in Hz"
        group.add_argument(
            flag, type=float, default=argparse.SUPPRESS, metavar="HZ", help=said + _default(name)
        )
    said = "all follows the strongest voice at each moment, and main leaves softer ones unvoiced"
    group.add_argument(
        "--voices", choices=VOICES, default=argparse.SUPPRESS, help=said + _default("voices")
    )


def _add_analysis_options(parser: argparse.ArgumentParser, reads_files: bool = True) -> None:
    group = parser.add_argument_group("analysis")
    hop = group.add_mutually_exclusive_group()
    hop.add_argument(
        "--hop-length",
        type=_number(checked_positive, 256),
        metavar="N",
        help="samples between frames, whole or not",
    )
    hop.add_argument(
        "--hop-ms",
        type=_number(checked_positive, 5),
        metavar="MS",
        help=f"milliseconds between frames (default: {DEFAULT_HOP_MS:g})",
    )
    group.add_argument(
        "--sample-rate",
        type=_number(checked_integer, 24000, 1),
        required=not reads_files,
        metavar="HZ",
        help="resample to this rate first, in Hz (default: each file's own)"
        if reads_files
        else "the rate of the model's input, in Hz",
    )
    if reads_files:
        _add_channel(group)
    group.add_argument("--paper", action="store_true", help="use the method as it was published")
    # Left unset, these take the analyser's own defaults.
    group.argument_default = argparse.SUPPRESS
    _add_range(group)
    group.add_argument(
        "--padding",
        choices=PADDINGS,
        help="center puts frame k at k hops, and same half a hop later" + _default("padding"),
    )
    group.add_argument(
        "--refinement",
        nargs="+",
        metavar="STEP",
        help="steps that refine F0: H6 uses 6 harmonics, T10 uses 10 on a warped time axis, and "
        f"none skips them (default: {' '.join(DEFAULTS['refinement'])})",
    )
    group.add_argument(
        "--aperiodicity",
        choices=(*FORMS, "none"),
        help="give it for each band, harmonic or FFT bin, or skip it" + _default("aperiodicity"),
    )
    group.add_argument(
        "--band-edges",
        nargs="+",
        type=float,
        metavar="HZ",
        help="the edges between the bands, in Hz (default: 1000 2000 4000 6000 8000)",
    )
    group.add_argument(
        "--n-fft",
        type=_number(checked_integer, 1024, 2),
        metavar="N",
        help="the FFT size in samples, for --aperiodicity spectrum (default: WORLD's)",
    )
    group.add_argument(
        "--silence-db",
        type=float,
        metavar="DB",
        help="call frames under this level unvoiced, in dB of full scale, such as -60",
    )


def _add_output(
    parser: argparse.ArgumentParser, metavar: str, said: str, required: bool = True
) -> None:
    parser.add_argument("-o", "--output", type=Path, required=required, metavar=metavar, help=said)


def _add_analyze(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="an audio file, a folder or a list")
    _add_output(parser, "DIR", "the folder for the feature files")
    add(
        "--column",
        metavar="NAME",
        help="where a list has its paths: a heading, a JSON key, or a number from 1 "
        "(default: the column that names files)",
    )
    add(
        "--root",
        type=Path,
        metavar="FOLDER",
        help="where a list's relative paths start (default: its own folder, then the working one)",
    )
    add(
        "--relative-to",
        type=Path,
        metavar="FOLDER",
        help="the folder that the outputs' names start from (default: each input's own)",
    )
    add("--whole-files", action="store_true", help="take no times or channels from a list's rows")
    add("--csv", action="store_true", help="also write a CSV beside each .npz")
    add("--device", default="cpu", help="where to compute: cpu (default), cuda, cuda:1 or mps")
    add(
        "--batch-size",
        type=_number(checked_integer, 16, 1),
        default=16,
        metavar="N",
        help="the most files to analyse at a time (default: %(default)s)",
    )
    add(
        "--workers",
        type=_number(checked_integer, 2, 0),
        metavar="N",
        help="the number of processes that read files (default: 0 on cpu, else 2)",
    )
    _add_analysis_options(parser)


def _add_plot(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the audio file to draw")
    _add_output(parser, "PICTURE", "a .png, .jpg, .pdf or .svg (default: FILE.png, here)", False)
    add("--start", type=float, default=0.0, metavar="S", help="seconds to skip (default: 0)")
    add("--seconds", type=float, default=60.0, metavar="S", help="seconds to draw (default: 60)")
    _add_analysis_options(parser)


def _add_resynthesize(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the audio file to analyse")
    _add_output(parser, "AUDIO", "a mono .wav, .flac or .aiff of 24 bits, or an .ogg or .mp3")
    for flag, limits, default, metavar, said in (
        ("--semitones", (-36, 36), 0, "N", "raise the pitch by so many semitones"),
        ("--formants", (0.25, 4), 1, "RATIO", "multiply the formants' frequencies by this ratio"),
        ("--speed", (0.1, 10), 1, "RATIO", "speed up by this ratio, and keep the pitch"),
    ):
        said += ", from {} to {} (default: {})".format(*limits, default)
        parser.add_argument(
            flag,
            type=_number(checked_number, default, *limits),
            default=default,
            metavar=metavar,
            help=said,
        )
    _add_channel(parser)
    _add_range(parser)


def _add_separate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the audio file to split")
    _add_output(parser, "DIR", "the folder for NAME.periodic.wav and NAME.noise.wav")
    said = "keep only the first so many harmonics in the periodic part"
    parser.add_argument("--harmonics", type=_number(checked_integer, 1, 1), metavar="N", help=said)
    _add_channel(parser)
    _add_range(parser)


def _add_compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", type=Path, metavar="REFERENCE", help="a recording, or a folder of them")
    add("generated", type=Path, metavar="GENERATED", help="the same; files pair up by their names")
    add("--json", action="store_true", help="print the metrics as a JSON object")
    add("--csv", type=Path, metavar="FILE", help="also write each pair's metrics to this table")
    add("--suffix", default="", help="what generated names end in, such as _generated")
    add(
        "--max-delay",
        type=_number(checked_number, USUAL_DELAY, 0, MOST_DELAY),
        default=USUAL_DELAY,
        metavar="S",
        help="take out a delay of up to so many seconds either way; 0 takes out none "
        "(default: %(default)s)",
    )
    add(
        "--semitones",
        type=_number(checked_number, 0, -MOST_SHIFT, MOST_SHIFT),
        default=0.0,
        metavar="N",
        help="the shift of pitch that the generator was asked for (default: 0)",
    )
    _add_channel(parser)
    _add_range(parser)


def _add_stats(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("features", type=Path, metavar="FEATURES", help="a folder that analyze wrote")
    add("--json", action="store_true", help="print the statistics as a JSON object")
    add("--csv", type=Path, metavar="FILE", help="also write each file's statistics to this table")
    add("--plot", type=Path, metavar="PICTURE", help="draw each top folder's pitch distribution")


def _add_export(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, "MODEL", "the .onnx file to write")
    parser.set_defaults(channel=None)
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
        add_flags(
            own := commands.add_parser(name, help=said, description=f"{said[0].upper()}{said[1:]}.")
        )
        said = (
            "redo every input, whatever is in DIR"
            if name == "analyze"
            else "replace any file in the way"
        )
        own.add_argument("--overwrite", action="store_true", help=said)
    return parser
