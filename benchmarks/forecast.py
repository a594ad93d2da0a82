"""A stage's beams and SINR from its channels alone, with nothing sent."""

from baseband.relays.amplify_forward import extract
from baseband.relays.model import Codewords
from baseband.relays.precoder import Precoder, transmit_beams
from baseband.scheme.design import Design
from phy.arrays import Complex


def beams_for(
    design: Design, uplink: Complex, downlink: Complex, qam: int | None = None
) -> Precoder:
    """uplink, downlink: (subcarriers, antennas, users), in units of the noise's amplitude."""
    forwards = design.strategy.relay == "forward"
    return transmit_beams(extract(design, uplink) if forwards else Codewords(design), downlink, qam)
