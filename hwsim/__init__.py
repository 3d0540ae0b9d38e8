"""The simulated world: a bank of phase shifters behind a feed, and servers for it."""

from hwsim.bank import SimulatedBank
from hwsim.server import Server
from hwsim.spec import BankSpec, SimSettings

__all__ = ["BankSpec", "Server", "SimSettings", "SimulatedBank"]
