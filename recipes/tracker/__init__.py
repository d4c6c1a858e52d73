"""Refits the tracker's network: ``python -m recipes.tracker``."""
