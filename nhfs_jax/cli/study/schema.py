"""The keys of a study's TOML file, and what each may hold."""

from typing import Annotated, Any, Literal, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, Strict

from nhfs_jax.files.errors import quoted
from nhfs_jax.files.limits import MAX_TERMS
from nhfs_jax.model.signal import Kind
from nhfs_jax.study.noise import BY_NAME

KINDS = {kind.name.lower(): kind for kind in Kind if kind is not Kind.EMPTY}
MOST_IN_BATCH = 2**30
_MOST_VALUES = 2**24
_FINITE: Any = (
    Annotated[int, Strict(), Field(gt=-(2**63), lt=2**63)]
    | Annotated[pydantic.FiniteFloat, Strict()]
)


def _rule(words: str, *annotation: Any) -> PlainValidator:
    """A type, with one complaint in place of pydantic's several."""
    kind: Any = Annotated[(*annotation, None)]
    adapter = pydantic.TypeAdapter(kind)

    def validate(value: Any) -> Any:
        try:
            return adapter.validate_python(value)
        except pydantic.ValidationError:
            shown = f"the text {quoted(value)}" if isinstance(value, str) else quoted(str(value))
            raise ValueError(f"must be {words}, not {shown}") from None

    return PlainValidator(validate)


def _whole(least: int, most: int) -> PlainValidator:
    """Also a float such as 1e6."""
    limits = Field(ge=least, le=most, multiple_of=1)
    return _rule(f"a whole number from {least:,} to {most:,}", _FINITE, limits, AfterValidator(int))


def _one_of(*choices: str) -> PlainValidator:
    return _rule(" or ".join(f'"{choice}"' for choice in choices), Literal[choices])


T = TypeVar("T")
Many = Annotated[list[T], BeforeValidator(lambda x: x if isinstance(x, list) else [x])]
Some = Annotated[Many[T], Field(min_length=1)]
Number = Annotated[float, _rule("a finite number", _FINITE)]
Positive = Annotated[float, _rule("a positive number", _FINITE, Field(gt=0))]
NotNegative = Annotated[float, _rule("zero or a positive number", _FINITE, Field(ge=0))]
Truth = Annotated[bool, _rule("true or false", bool, Strict())]
Index = Annotated[int, _whole(-_MOST_VALUES, _MOST_VALUES)]
Phase = Annotated[float | str, _rule('a finite number, or "random"', _FINITE | Literal["random"])]


class Table(pydantic.BaseModel, extra="forbid"):
    def __contains__(self, key: str) -> bool:
        return key in self.model_fields_set


class ChannelTable(Table):
    amplitude: Many[Number] | None = None
    phase: Many[Phase] | None = None
    offset: Number = 0.0
    offset_imag: Number = 0.0


class SignalTable(ChannelTable):
    frequency: Some[Number]
    decay: Many[Number] | None = None
    kind: Many[Annotated[str, _one_of(*KINDS)]] | None = None
    channel: list[ChannelTable] = []


class SamplesTable(Table):
    count: Annotated[int, _whole(1, _MOST_VALUES)]
    step: Positive
    missing: Many[Index] = []


class SeriesTable(Table):
    times: Some[Number]
    sigma: Many[Positive] = [1.0]
    origin: Number = 0


class CoefficientsTable(Table):
    period: Positive
    indices: Some[Index] = []
    first: Index = 1
    last: Index | None = None


class SolverTable(Table):
    method: Annotated[str, _one_of("estimate", "reconstruct")] = "estimate"
    max_terms: Annotated[int, _whole(1, MAX_TERMS)] | None = None
    tol: NotNegative | None = None
    damped: Truth | None = None
    offset: Truth = True
    num_terms: Annotated[int, _whole(0, MAX_TERMS)] | None = None
    white: Truth = True
    known: Many[Number] = []
    band: Many[Number] = []


class AxisTable(Table):
    parameter: Annotated[str, _one_of("frequency", "amplitude", "decay")]
    term: Annotated[int, _whole(1, MAX_TERMS)]
    values: Some[Number]


class StudyFile(Table):
    noise: Some[NotNegative] = []
    snr: Some[Number] = []
    trials: Annotated[int, _whole(1, 10**18)]
    seed: Annotated[int, _whole(0, 2**63 - 1)] = 0
    distribution: Annotated[str, _one_of(*BY_NAME)] = "gaussian"
    precision: Annotated[str, _one_of("float64", "float32")] = "float64"
    batch_size: Annotated[int, _whole(1, MOST_IN_BATCH)] | None = None
    keep: Annotated[int, _whole(0, 10**18)] = 0
    signal: SignalTable
    samples: SamplesTable | None = None
    series: SeriesTable | None = None
    coefficients: CoefficientsTable | None = None
    solver: SolverTable = SolverTable()
    solvers: dict[str, SolverTable] = Field({}, min_length=1)
    axis: list[AxisTable] = []


_TABLES: list[type[Table]] = [*Table.__subclasses__(), SignalTable]
KEYS = {key for table in _TABLES for key in table.model_fields}
