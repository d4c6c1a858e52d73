"""Measuring the noise between harmonics (section 3.3)."""
