"""The schema of the messages that clients send. docs/protocol.md describes both directions."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

VERSION = 1
"""The protocol's version, which is part of each path: /v1/ev, /v1/station and /v1/utility."""

REPLACED = 4000
"""The WebSocket close code that tells a utility that a newer connection has replaced its own."""

Role: TypeAlias = Literal["ev", "station", "utility", "monitor"]
Message: TypeAlias = dict[str, Any]

_Name = Annotated[str, Field(min_length=1, max_length=128)]
_Kwh = Annotated[float, Field(ge=0)]
_Natural = Annotated[int, Field(ge=0, lt=2**53)]
"""A count or a serial number, small enough to be exact in clients that read JSON numbers as doubles."""


class Refusal(Exception):
    """A client's input is refused. The client gets an `error` message, with `about` as extra fields."""

    def __init__(self, code: str, text: str, **about: Any) -> None:
        super().__init__(text)
        self.code = code
        self.message: Message = {"type": "error", "code": code, "text": text, **about}


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class RequestKey(_Strict):
    ev: _Name
    request: _Name


class Request(RequestKey):
    type: Literal["request"]
    station: str | None
    posting: _Natural | None
    margin: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    asked_s: Annotated[float, Field(ge=0)] | None = None


class Reply(RequestKey):
    type: Literal["reply"]
    version: _Natural
    station: str | None
    wait: bool = False


class Ack(RequestKey):
    type: Literal["ack"]
    expires_s: float
    arrives_s: float | None = None


class Attach(_Strict):
    type: Literal["attach"]
    station: str


class Report(_Strict):
    type: Literal["report"]
    station: str
    poll: _Natural
    full: _Natural
    in_service: bool = True
    arrived: list[RequestKey] = []
    lacking_kwh: list[_Kwh] = []
    returned_kwh: list[_Kwh] = []


class QueryAnswer(_Strict):
    type: Literal["answer"]
    id: _Natural
    answer: dict[str, Any]


_BY_TYPE = Field(discriminator="type")
_FRAME_SCHEMAS: dict[Role, TypeAdapter[Any]] = {
    "ev": TypeAdapter(Annotated[list[Annotated[Request | Reply | Ack, _BY_TYPE]], Field(fail_fast=True)]),
    "station": TypeAdapter(Annotated[list[Annotated[Attach | Report, _BY_TYPE]], Field(fail_fast=True)]),
    "utility": TypeAdapter(Annotated[list[QueryAnswer], Field(fail_fast=True)]),
}
PATHS: dict[str, Role] = {f"/v{VERSION}/{role}": role for role in _FRAME_SCHEMAS}


def parse(role: Role, frame: str | bytes) -> list[Any]:
    """Return the messages in a frame, which is a JSON array. One invalid message refuses the whole frame."""
    try:
        messages: list[Any] = _FRAME_SCHEMAS[role].validate_json(frame)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, first["loc"])) or "frame"
        raise Refusal("malformed", f"{place:.80}: {first['msg']:.200}") from None
    return messages
