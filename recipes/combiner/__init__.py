"""Refits the combiner: ``python -m recipes.combiner``."""
