"""What is wanted of each element. It is made once, and both the encoder and the verifier use it."""

from typing import NamedTuple, Self

from controller.antenna.columns import Floats, Rows, picked
from controller.antenna.geometry import Geometry
from controller.antenna.words import Words, to_words


class Wanted(NamedTuple):
    """The amplitudes that are wanted are the geometry's weights."""

    geometry: Geometry
    t: Floats  # where the array factor should peak
    delays: Words  # at each element
    nulls: Floats | None = None  # dwells × nulls × 3: directions in the array's frame

    @classmethod
    def of(cls, geometry: Geometry, t: Floats, nulls: Floats | None = None) -> Self:
        """For rows of T, or for a lone one, which then becomes a row."""
        delays = geometry.delays(t)
        if t.ndim > 1:
            return cls(geometry, t, delays, nulls)
        return cls(geometry, t[None], delays[None], None if nulls is None else nulls[None])

    @property
    def psi(self) -> Words:
        """The delay between neighbours, as (ψx, ψy)."""
        psi: Words = to_words(self.t * self.geometry.d_r)
        return psi

    @property
    def turns(self) -> Floats:
        """The delays with their whole turns, which a delay line needs."""
        return self.geometry.turns(self.t)

    def rows(self, rows: slice | Rows) -> "Wanted":
        return Wanted(self.geometry, self.t[rows], self.delays[rows], picked(self.nulls, rows))
