"""List files: tables, JSON manifests and Kaldi scripts."""
