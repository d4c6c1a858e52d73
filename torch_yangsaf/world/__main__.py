"""usage: python -m torch_yangsaf.world COMMAND [ARGUMENT ...]

Runs a command in which, workers included, `import pyworld` gives torch_yangsaf.world.
"""

import os
import subprocess
import sys

from ..files.errors import cause
from . import replace_pyworld


def main(command: list[str]) -> int:
    if not command or command[0] in ("-h", "--help"):
        print(__doc__)
        return 0 if command else 2
    replace_pyworld()
    try:
        if os.name == "nt":  # there, exec would hand the prompt back at once
            return subprocess.call(command)
        os.execvp(command[0], command)
    except OSError as error:
        advice = f"; try python {command[0]}" * command[0].endswith(".py")
        print(f"cannot run {command[0]}: {cause(error)}{advice}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
