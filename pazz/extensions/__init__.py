"""What a new topology, fault type, probe strategy or detector is written against."""
