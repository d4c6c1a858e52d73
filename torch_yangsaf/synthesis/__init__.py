"""The spectral envelope, and the way from it back to a waveform."""
