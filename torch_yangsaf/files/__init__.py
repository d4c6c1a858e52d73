"""What all handling of files shares: one-line errors, progress and atomic writes."""
