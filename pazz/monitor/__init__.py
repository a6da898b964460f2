"""`pazz monitor`: PAZZ on switches that are already running."""
