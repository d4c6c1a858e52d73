"""Runs the main job on a GPU, checks it against the CPU, and prints a table.

python -m recipes.gpu [FOLDER] [--no-compile]
python -m recipes.gpu --device cpu    # a rehearsal
"""

import argparse
import os
import sys
import time
from pathlib import Path

import torch

from ..report import print_header, print_row
from .bench import Bench
from .checks import CHECKS, COMPILED, outcomes

# Seconds for everything.
TIME_LIMIT = 465


def main() -> int:
    deadline = time.monotonic() + TIME_LIMIT
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="default: YANGSAF_DATA")
    parser.add_argument("--device", type=torch.device, default="cuda")
    parser.add_argument("--no-compile", action="store_true", help="leave out torch.compile")
    parser.add_argument("--no-export", action="store_true", help="leave out ONNX")
    parser.add_argument("--minutes", type=float, default=10, help="of audio for yangsaf analyze")
    args = parser.parse_args()
    if args.device.type == "cuda" and not torch.cuda.is_available():
        sys.exit("error: torch finds no CUDA device; --device cpu rehearses the steps")
    if args.folder and not args.folder.is_dir():
        sys.exit(f"error: {args.folder} is no folder")
    if not args.folder and (data := os.environ.get("YANGSAF_DATA")):
        args.folder = Path(data, "ljspeech") if Path(data, "ljspeech").is_dir() else Path(data)
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # for deterministic mode
    bench = Bench(args.device, args.folder, args.minutes)
    device = torch.cuda.get_device_name(args.device) if args.device.type == "cuda" else args.device
    voices = "recordings" if bench.recorded else "synthetic voices"
    print_header(f"{device}, torch {torch.__version__}, {voices}", ["result", "figures"])
    left_out = [COMPILED] * args.no_compile + ["ONNX export"] * args.no_export
    names, failures = [name for name in CHECKS if name not in left_out], 0
    for name, status, figures in outcomes(names, bench, deadline):
        print_row([name, status, figures.replace("|", "/")])
        failures += status == "FAILED"
    for name in left_out:
        print_row([name, "not run", "it was left out"])
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
