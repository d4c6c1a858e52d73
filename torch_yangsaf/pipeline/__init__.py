"""The stages put together, the checks of their arguments, and batching."""
