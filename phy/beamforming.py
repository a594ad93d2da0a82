"""The released path of `phy.zero_forcer`. The code is in `phy.mimo.beamforming`."""

from phy.mimo.beamforming import zero_forcer

__all__ = ["zero_forcer"]
