"""Signal processing that knows nothing of voices."""
