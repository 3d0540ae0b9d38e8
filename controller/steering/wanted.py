"""What is wanted of each element. It is made once, and both the encoder and the verifier use it."""

from typing import NamedTuple, Self

from controller.antenna.columns import Floats
from controller.antenna.geometry import Geometry
from controller.antenna.words import Words, to_words


class Wanted(NamedTuple):
    geometry: Geometry
    t: Floats  # where the array factor should peak
    delays: Words  # at each element

    @classmethod
    def of(cls, geometry: Geometry, t: Floats) -> Self:
        """For rows of T, or for a lone one, which then becomes a row."""
        delays = geometry.delays(t)
        return cls(geometry, t, delays) if t.ndim > 1 else cls(geometry, t[None], delays[None])

    @property
    def psi(self) -> Words:
        """The delay between neighbours, as (ψx, ψy)."""
        psi: Words = to_words(self.t * self.geometry.d_r)
        return psi

    def rows(self, rows: slice) -> "Wanted":
        return Wanted(self.geometry, self.t[rows], self.delays[rows])
