"""Taking pyworld's place in code that imports it by name."""

import importlib
import sys
import warnings

from ..launcher import STAND_IN, offer_stand_in

NAMES = ("pyworld", "pyworld.pyworld")


def register() -> None:
    """In this process alone."""
    world = importlib.import_module(__package__)
    vars(world)["pyworld"] = world  # the real package keeps its functions in this submodule
    sys.modules.update(dict.fromkeys(NAMES, world))


def replace_pyworld() -> None:
    """Make ``import pyworld`` give this module, here and in every process started from now on.

    Call it before anything imports pyworld. It puts a folder at the front of ``sys.path``
    and of ``PYTHONPATH``, which is how workers learn of it, however they are started.

    Warns:
        UserWarning: the real pyworld is imported already, and whoever holds it keeps it.
    """
    if any(sys.modules.get(name) not in (None, sys.modules[__package__]) for name in NAMES):
        warnings.warn(
            "the real pyworld is already imported, and the code that imported it goes on using "
            "it; call replace_pyworld() before that import",
            stacklevel=2,
        )
    register()
    sys.path[:] = [STAND_IN, *(entry for entry in sys.path if entry != STAND_IN)]
    offer_stand_in()
