"""What ``import pyworld`` finds in a new process, after ``replace_pyworld``."""

from torch_yangsaf.world.replacing import register

register()
