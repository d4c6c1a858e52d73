"""usage: python -m torch_yangsaf.world COMMAND [ARGUMENT ...]

Runs a command in which, workers included, `import pyworld` gives torch_yangsaf.world.
"""

import os
import subprocess
import sys
from pathlib import Path

STAND_IN = str(Path(__file__).absolute().parent / "world" / "stand_in")


def offer_stand_in() -> None:
    """To every process that is started from now on."""
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    others = [x for x in paths if x not in ("", STAND_IN)]
    os.environ["PYTHONPATH"] = os.pathsep.join([STAND_IN, *others])


def is_launching() -> bool:
    """Whether Python imports the package only on its way to ``-m torch_yangsaf.world``."""
    return sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)].endswith("torch_yangsaf.world")


def main(command: list[str]) -> int:
    if not command or command[0] in ("-h", "--help"):
        print(__doc__)
        return 0 if command else 2
    offer_stand_in()
    try:
        if os.name == "nt":  # there, exec would hand the prompt back at once
            return subprocess.call(command)
        os.execvp(command[0], command)
    except OSError as error:
        advice = f"; try python {command[0]}" * command[0].endswith(".py")
        print(f"cannot run {command[0]}: {error.strerror}{advice}", file=sys.stderr)
        return 2
