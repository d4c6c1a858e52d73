"""The filterbank, its two detectors and the probability map (section 3.1)."""
