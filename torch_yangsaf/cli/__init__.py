"""The ``yangsaf`` command line."""

import sys
from collections.abc import Sequence

from ..files.errors import InputError, printable
from .parser import USAGE_ERROR, build_parser

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if some file failed, 2 if nothing could start, 130 after Ctrl-C."""
    args = build_parser().parse_args(argv)
    args.is_program = argv is None
    try:
        from . import commands  # after the flags, so that --help is quick

        return int(getattr(commands, args.command)(args))
    except InputError as error:
        print(printable(f"yangsaf: error: {error}", sys.stderr), file=sys.stderr)
        return USAGE_ERROR
    except KeyboardInterrupt:
        advice = "; run the same command again to resume" if args.command == "analyze" else ""
        print(f"yangsaf: interrupted{advice}", file=sys.stderr)
        return INTERRUPTED
