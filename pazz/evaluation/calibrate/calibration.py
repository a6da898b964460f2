"""The rate that a network carries without loss on this machine."""

from __future__ import annotations

from pazz.errors import PazzError
from pazz.evaluation.job.rig import Rig
from pazz.evaluation.job.rounds import warm_up
from pazz.evaluation.plan.jobs import Row
from pazz.evaluation.plan.profiles import Config
from pazz.evaluation.translate.scenario import Scenario
from pazz.network.frames import Stream
from pazz.switches.packets import frame_for
from pazz.testbed.replay import MAX_PACKETS, Traffic

_SECONDS = 1
_TRIES = 3  # A virtual machine is paused now and then, and loses packets at any rate.
_LOSS_FREE = 0.001
_STEP = 0.9
_STEPS = 30


def calibrate(scenario: Scenario, config: Config) -> Row:
    """Measures the rate that a network carries without loss.

    `pace` is None where the switch pushes back on the sender, so that nothing is ever lost.
    """
    rig = Rig(scenario, config["traffic"], config["seed"])
    source, testbed = rig.sources[0], rig.testbed
    frames = list(map(frame_for, rig.production(source)))
    if not frames:
        raise PazzError(f"{source.switch} forwards nothing, so there is no production traffic")

    def traffic(rate: float | None, host: str = testbed.wiring.hosts[source]) -> list[Traffic]:
        return [Traffic(host, Stream.PRODUCTION, frames, rate, MAX_PACKETS)]

    alone = testbed.play_unjudged(
        traffic(None, testbed.wiring.spare_host()), _SECONDS, rig.collector
    )
    testbed.sample_exits(rig.collector.port, 100)
    warm_up(rig, traffic(None))
    pace = None
    for _ in range(_STEPS):
        playbacks = [
            testbed.play_unjudged(traffic(pace), _SECONDS, rig.collector) for _ in range(_TRIES)
        ]
        playback = min(playbacks, key=lambda tried: tried.loss)
        achieved = playback.sent[0].rate
        if playback.loss <= _LOSS_FREE:
            return {
                "data_path": rig.data_path,
                "pace": pace,
                "loss_free_pps": round(achieved),
                "tcpreplay_alone_pps": round(alone.sent[0].rate),
            }
        pace = achieved * (1 - playback.loss) * _STEP
    raise PazzError(f"the switches lose packets even at {achieved:,.0f} a second")
