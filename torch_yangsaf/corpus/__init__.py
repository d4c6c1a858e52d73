"""Files in, feature files out. Needs NumPy and soundfile, unlike the analyser."""
