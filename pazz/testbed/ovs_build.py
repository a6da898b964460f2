"""`python3 -m pazz.testbed.ovs_build`, which users' scripts call, builds the fork too."""

import sys

from pazz.switches.ovs_build import main

if __name__ == "__main__":
    sys.exit(main())
