"""A sealed test network of forked Open vSwitch bridges, and the traffic of its hosts."""
