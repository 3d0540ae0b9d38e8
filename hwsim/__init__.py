"""The simulated world: a bank of phase shifters behind a feed, on a wire. See docs/python.md."""

from hwsim.testing import RadiatedBeam, RunningBank, running_bank

__all__ = ["RadiatedBeam", "RunningBank", "running_bank"]
