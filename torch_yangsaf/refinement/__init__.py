"""Refining F0 from its harmonics, on a warped time axis (section 3.3)."""
