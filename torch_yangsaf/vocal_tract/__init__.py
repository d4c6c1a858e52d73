"""Taking the vocal tract out of a voice, so that F0 and noise are measured on its source."""
