"""A differential test: PAZZ on the fork against `ofproto/trace` on stock Open vSwitch.

`campaigns/networks.py` is the long run, and `test_generated.py` a few cases of it.
"""
