"""The command's flags."""

import argparse
import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..corpus.settings import DEFAULT_HOP_MS
from ..pipeline.options import DEFAULTS, FORMS, PADDINGS
from ..version import __version__

USAGE_ERROR = 2


class _Parser(argparse.ArgumentParser):
    """Reports in one line, and takes no abbreviations, which a later flag could break."""

    def __init__(self, **options: object) -> None:
        super().__init__(allow_abbrev=False, **options)  # type: ignore[arg-type]

    def error(self, message: str) -> NoReturn:
        self.exit(USAGE_ERROR, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _integer(least: int, example: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(
                f"must be an integer from {least}, got {text}; try {example}"
            )
        return int(text)

    return parse


def _positive(example: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if 0 < float(text) < math.inf:
                return float(text)
        raise argparse.ArgumentTypeError(f"must be a number above 0, got {text}; try {example}")

    return parse


def _default(option: str) -> str:
    return f"default: {DEFAULTS[option]}".removesuffix(".0")


def _within(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if low <= float(text) <= high:
                return float(text)
        raise argparse.ArgumentTypeError(f"must be a number from {low:g} to {high:g}, got {text}")

    return parse


def _add_channel(group: Any) -> None:
    group.add_argument(
        "--channel", type=_integer(0, 0), metavar="N", help="from 0 (default: the mix)"
    )


def _add_range(group: Any) -> None:
    """Left unset, these take the analyser's own defaults."""
    for name in ("f0_min", "f0_max"):
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(
            flag, type=float, default=argparse.SUPPRESS, metavar="HZ", help=_default(name)
        )


def _add_analysis_options(parser: argparse.ArgumentParser, reads_files: bool = True) -> None:
    group = parser.add_argument_group("analysis")
    hop = group.add_mutually_exclusive_group()
    hop.add_argument(
        "--hop-length",
        type=_positive(256),
        metavar="N",
        help="samples between frames, whole or not",
    )
    hop.add_argument(
        "--hop-ms",
        type=float,
        default=DEFAULT_HOP_MS,
        metavar="MS",
        help="rounded to samples (default: %(default)g)",
    )
    group.add_argument(
        "--sample-rate",
        type=_integer(1, 24000),
        required=not reads_files,
        metavar="HZ",
        help="resample first (default: each file's own rate)" if reads_files else "of its input",
    )
    if reads_files:
        _add_channel(group)
    group.add_argument("--paper", action="store_true", help="the method as published")
    # Left unset, these take the analyser's own defaults.
    group.argument_default = argparse.SUPPRESS
    _add_range(group)
    group.add_argument("--padding", choices=PADDINGS, help=_default("padding"))
    group.add_argument(
        "--refinement", nargs="+", metavar="STEP", help="such as H3 T10 T10, or none"
    )
    group.add_argument("--aperiodicity", choices=(*FORMS, "none"), help=_default("aperiodicity"))
    group.add_argument("--band-edges", nargs="+", type=float, metavar="HZ", help="inner edges")
    group.add_argument("--n-fft", type=_integer(2, 1024), metavar="N", help="for the spectrum form")
    group.add_argument(
        "--silence-db", type=float, metavar="DB", help="unvoiced under this level, such as -60"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="yangsaf", description="Analysis and synthesis of voices.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    analyze = commands.add_parser("analyze", help="write features of files, folders and lists")
    analyze.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="an audio file, a folder or a list file",
    )
    analyze.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    analyze.add_argument("--csv", action="store_true", help="also write a CSV beside each .npz")
    analyze.add_argument("--overwrite", action="store_true", help="redo files, whatever is in DIR")
    analyze.add_argument("--device", default="cpu", help="cpu (default), cuda, cuda:1, mps")
    analyze.add_argument(
        "--batch-size", type=_integer(1, 16), default=16, metavar="N", help="default: %(default)s"
    )
    analyze.add_argument(
        "--workers",
        type=_integer(0, 2),
        metavar="N",
        help="reader processes (default: 0 on cpu, else 2)",
    )
    _add_analysis_options(analyze)

    plot = commands.add_parser("plot", help="draw waveform, F0 and aperiodicity")
    plot.add_argument("file", type=Path, metavar="FILE")
    plot.add_argument(
        "-o", "--output", type=Path, metavar="PICTURE", help="default: FILE.png, here"
    )
    plot.add_argument("--start", type=float, default=0.0, metavar="S", help="default: 0")
    plot.add_argument("--seconds", type=float, default=60.0, metavar="S", help="default: 60")
    _add_analysis_options(plot)

    again = commands.add_parser("resynthesize", help="copy a voice, and change it")
    again.add_argument("file", type=Path, metavar="FILE")
    again.add_argument("-o", "--output", type=Path, required=True, metavar="COPY")
    again.add_argument(
        "--semitones", type=_within(-36, 36), default=0.0, metavar="N", help="default: 0"
    )
    again.add_argument(
        "--formants", type=_within(0.25, 4), default=1.0, metavar="RATIO", help="default: 1"
    )
    again.add_argument(
        "--speed", type=_within(0.1, 10), default=1.0, metavar="RATIO", help="default: 1"
    )
    _add_channel(again)
    _add_range(again)

    compare = commands.add_parser("compare", help="score generated audio against its reference")
    compare.add_argument("reference", type=Path, metavar="REFERENCE", help="a file or a folder")
    compare.add_argument(
        "generated", type=Path, metavar="GENERATED", help="the same; files pair up by name"
    )
    compare.add_argument("--json", action="store_true", help="print the metrics as a JSON object")
    compare.add_argument("--csv", type=Path, metavar="FILE", help="also write each pair's metrics")
    _add_channel(compare)
    _add_range(compare)

    export = commands.add_parser("export", help="write the analyser as an ONNX model")
    export.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL")
    export.set_defaults(channel=None)
    _add_analysis_options(export, reads_files=False)

    demo = commands.add_parser("demo", help="analyse a test voice and print the error")
    demo.add_argument("-o", "--output", type=Path, metavar="PICTURE", help="also draw it")
    return parser
