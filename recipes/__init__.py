"""Evaluation, benchmarks and training, run from a checkout with ``python -m``."""
