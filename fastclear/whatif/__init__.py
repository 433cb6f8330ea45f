"""Questions put to the engine: sweeps, break-evens, stresses, replays and fund sizes."""
