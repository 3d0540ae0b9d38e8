"""The rig's `[firmware]`: the serial word of each kind of part. docs/firmware.md describes it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.rig.section import Section

CHAIN_PIN = 10
FREE_PINS = (9, 8, 7, 6, 5, 4, 3, 2, 14, 15, 16, 17, 18, 19)  # of an Uno; 14 is A0
_LONGEST = 64

# From third parties' drivers, and not from the parts themselves.
RECIPES: dict[str, dict[str, Any]] = {
    "pe44820": {
        "fields": [
            {"of": "code", "bits": 8, "order": "lsb"},
            {"of": "code", "first": 6},  # OPT, which copies the 90° bit
            {"of": "address", "bits": 4, "order": "lsb"},
        ],
        "latch": "addressed",
    },
    "maps-010164": {"fields": [{"of": "code", "bits": 6}], "latch": "own"},
    "pe43711": {
        "fields": [{"of": "code", "bits": 7, "order": "lsb"}, {"of": "zero"}],
        "latch": "own",
    },
}
STEPS_DB = {"pe43711": 0.25}  # of those that are attenuators


class WordField(Section):
    of: Literal["code", "address", "zero", "one"]
    bits: int = Field(default=1, ge=1, le=16)
    first: int = Field(default=0, ge=0, le=15)
    order: Literal["msb", "lsb"] = "msb"
    inverted: bool = False

    @property
    def sent(self) -> range:
        """Its source's bits, counted from the lowest, in the order that they go out."""
        return range(self.first, self.first + self.bits)[:: 1 if self.order == "lsb" else -1]


class Word(Section):
    part: str | None = None
    fields: list[WordField] = Field(min_length=1)
    latch: Literal["chain", "addressed", "own"] = "chain"
    addresses: list[Annotated[int, Field(ge=0, le=255)]] | None = None
    pins: list[int] | None = None

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        if self.length > _LONGEST:
            raise ValueError(f"has {self.length} bits, and can have at most {_LONGEST}")
        if bool(self.bits_of("address")) != (self.latch == "addressed"):
            raise ValueError('a field of="address" and latch = "addressed" need each other')
        if self.addresses is not None and self.latch != "addressed":
            raise ValueError('addresses need latch = "addressed"')
        if self.pins is not None and self.latch == "chain":
            raise ValueError(f"a chain's latch is pin {CHAIN_PIN}. Remove pins")
        if set(self.pins or ()) - set(FREE_PINS):
            raise ValueError("pins must be among 2 to 9, and 14 to 19, which are A0 to A5")
        return self

    @property
    def length(self) -> int:
        return sum(field.bits for field in self.fields)

    def bits_of(self, source: str) -> set[int]:
        return {bit for field in self.fields if field.of == source for bit in field.sent}


def _with_recipe(value: Any) -> Any:
    table = {"part": value} if isinstance(value, str) else value
    if not isinstance(table, dict) or not isinstance(part := table.get("part"), str):
        return table
    if part.lower() not in RECIPES:
        raise ValueError(
            f"{part!r} has no recipe. Choose from {', '.join(RECIPES)}, or give fields"
        )
    return RECIPES[part.lower()] | table | {"part": part.lower()}


_Word = Annotated[Word | None, BeforeValidator(_with_recipe)]


class FirmwareSettings(Section):
    shifter: _Word = None
    attenuator: _Word = None
    delay: _Word = None
    switch_us: int = Field(10, ge=0, le=500_000)
