"""What all handling of files shares: one-line errors and atomic writes."""
