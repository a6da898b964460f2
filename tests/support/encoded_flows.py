"""Flow additions as `ovs-ofctl` encodes them."""

import re

from pazz.switches.framing import split
from pazz.switches.ovs_build import find_build
from pazz.switches.ovs_tools import OvsTools


def encoded(line, version="OpenFlow13"):
    tools = OvsTools(find_build(), find_build())
    text = tools.ofctl("-mmmmm", "parse-flows", "/dev/stdin", stdin=line, versions=version)
    digits = "".join(re.findall(r"^[0-9a-f]{8}  ([0-9a-f -]+)", text, re.MULTILINE))
    return split(bytes.fromhex(digits.replace("-", " ")))[0]
