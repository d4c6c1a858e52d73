"""What the network sees. A change here needs a new training run."""
