"""What every subsystem shares: units, frame grids, padded batches and contours."""
