"""Modules that release 0.1.0 saved name a class here. Loading then rebuilds their stages."""

from torch import nn


class BestPathTracker(nn.Module):
    """Only ever unpickled; :class:`peaks.PeakPicker` does its job."""
