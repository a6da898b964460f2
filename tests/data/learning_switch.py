"""An os-ken learning switch that knows nothing of PAZZ. Its rules expire."""

from os_ken.base import app_manager
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as protocol
from os_ken.ofproto import ofproto_v1_3_parser as parser


class LearningSwitch(app_manager.OSKenApp):
    OFP_VERSIONS = (protocol.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.ports = {}

    def add(self, switch, priority, match, port, **timeouts):
        actions = [parser.OFPActionOutput(port)]
        steps = [parser.OFPInstructionActions(protocol.OFPIT_APPLY_ACTIONS, actions)]
        settings = {"priority": priority, "match": match, "instructions": steps, **timeouts}
        switch.send_msg(parser.OFPFlowMod(switch, **settings))

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_features(self, event):
        self.add(event.msg.datapath, 0, parser.OFPMatch(), protocol.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, event):
        switch, frame, in_port = event.msg.datapath, event.msg.data, event.msg.match["in_port"]
        target, source = frame[:6].hex(":"), frame[6:12].hex(":")
        self.ports[switch.id, source] = in_port
        if port := self.ports.get((switch.id, target)):
            match = parser.OFPMatch(in_port=in_port, eth_src=source, eth_dst=target)
            self.add(switch, 1, match, port, idle_timeout=5, hard_timeout=30)
        actions = [parser.OFPActionOutput(port or protocol.OFPP_FLOOD)]
        switch.send_msg(
            parser.OFPPacketOut(switch, protocol.OFP_NO_BUFFER, in_port, actions, frame)
        )
