"""Talking to real switches: OpenFlow, the controller, Open vSwitch's programs, and frames."""
