"""A small harmonic-plus-noise vocoder that extracts its features in the training step."""
