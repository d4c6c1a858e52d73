"""Accuracy beside the baselines: ``signals``, ``recordings`` and ``calibration``."""
