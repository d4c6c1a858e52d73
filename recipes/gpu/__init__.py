"""The main job on a GPU, checked against the CPU and timed."""
