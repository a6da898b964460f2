"""Standing between the switches and someone else's controller, to learn what it believes."""
