"""The built-in detectors, one to a file. Each is written from its paper's description."""
