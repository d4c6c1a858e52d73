"""Signal-processing pieces that know nothing of the method."""
