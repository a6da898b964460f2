"""The `calibrate` stage: the rate that a network carries without loss."""
