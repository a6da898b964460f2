"""A Ryu application that installs prepared rules, for the experiment `as_published`.

The folder that PAZZ_RULES names has each switch's messages in `messages.json`. Once a switch has
taken all of its own, the folder gets a file `DPID.done`. A refused message ends Ryu.
"""

import json
import os
from pathlib import Path

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_5

FOLDER = Path(os.environ["PAZZ_RULES"])


class InstallRules(app_manager.RyuApp):
    OFP_VERSIONS = (ofproto_v1_5.OFP_VERSION,)

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def on_connected(self, event):
        switch = event.datapath
        if not (FOLDER / f"{switch.id}.done").exists():  # Or it would mend the faults.
            messages = json.loads((FOLDER / "messages.json").read_text())[str(switch.id)]
            switch.send(bytes.fromhex("".join(messages)))
            switch.send_barrier()

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_installed(self, event):
        (FOLDER / f"{event.msg.datapath.id}.done").touch()

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_refused(self, event):
        self.logger.error("switch %s refused a message: %s", event.msg.datapath.id, event.msg)
        os._exit(1)
