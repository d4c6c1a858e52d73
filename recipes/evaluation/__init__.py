"""Accuracy beside the peers: ``signals``, ``recordings`` and ``calibration``."""
