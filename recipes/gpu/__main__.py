"""Runs the main job on a GPU, checks it against the CPU, and prints a table.

python -m recipes.gpu [FOLDER] [--no-compile] [--no-export]
python -m recipes.gpu --only ONNX     # the rows whose names hold a word
python -m recipes.gpu --device cpu    # a rehearsal
"""

import argparse
import os
import sys
import time
from pathlib import Path

import torch

from ..report import print_header, print_row
from .bench import READERS, Bench, missing, usual_folder
from .checks import CHECKS, COMPILED, outcomes

# Seconds for everything.
TIME_LIMIT = 465


def main() -> int:
    start = time.monotonic()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="default: YANGSAF_DATA")
    parser.add_argument("--device", type=torch.device, default="cuda")
    parser.add_argument("--no-compile", action="store_true", help="leave out torch.compile")
    parser.add_argument("--no-export", action="store_true", help="leave out ONNX")
    parser.add_argument("--only", nargs="+", default=[""], metavar="WORD", help="of a row's name")
    parser.add_argument("--seconds", type=float, default=TIME_LIMIT, help="default: %(default)s")
    parser.add_argument("--minutes", type=float, default=10, help="of audio for yangsaf analyze")
    args = parser.parse_args()
    if args.device.type == "cuda" and not torch.cuda.is_available():
        sys.exit("error: torch finds no CUDA device; --device cpu rehearses the steps")
    if args.folder and not args.folder.is_dir():
        sys.exit(f"error: {args.folder} is no folder")
    args.folder = args.folder or usual_folder()
    chosen = [name for name in CHECKS if any(x.lower() in name.lower() for x in args.only)]
    if not chosen:
        sys.exit(f"error: no row's name holds {' or '.join(args.only)}; try --only ONNX")
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # for deterministic mode
    bench = Bench(args.device, args.folder, args.minutes)
    device = torch.cuda.get_device_name(args.device) if args.device.type == "cuda" else args.device
    print_header(f"{device}, torch {torch.__version__}, {bench.voices}", ["result", "figures"])
    left_out = [COMPILED] * args.no_compile + ["ONNX export"] * args.no_export
    names, failures = [name for name in chosen if name not in left_out], 0
    for name, status, figures in outcomes(names, bench, start + args.seconds):
        print_row([name, status, figures.replace("|", "/")])
        failures += status == "FAILED"
    for name in left_out:
        print_row([name, "not run", "it was left out"])
    if args.folder and (absent := missing(*READERS)):
        print_row(["recordings other than 16-bit WAV", "not run", f"no {', '.join(absent)}"])
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
