"""What clients may say. A frame is a JSON array of these messages; docs/protocol.md has both directions."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

VERSION = 1
"""It is part of the path that a client connects to: /v1/ev, /v1/station or /v1/utility."""

REPLACED = 4000
"""The close code for a utility whose place another has taken."""

Role: TypeAlias = Literal["ev", "station", "utility", "monitor"]
Message: TypeAlias = dict[str, Any]

Name = Annotated[str, Field(min_length=1, max_length=128)]
Energy = Annotated[float, Field(ge=0)]
Number = Annotated[int, Field(ge=0, lt=2**53)]


class Refusal(Exception):
    """Sent back as an `error` message, which carries whatever else is given."""

    def __init__(self, code: str, text: str, **about: Any) -> None:
        super().__init__(text)
        self.code = code
        self.message: Message = {"type": "error", "code": code, "text": text, **about}


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class OfRequest(_Strict):
    ev: Name
    request: Name


class Request(OfRequest):
    type: Literal["request"]
    station: str | None
    posting: Number | None
    margin: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    asked_s: Annotated[float, Field(ge=0)] | None = None


class Reply(OfRequest):
    type: Literal["reply"]
    version: Number
    station: str | None
    wait: bool = False


class Ack(OfRequest):
    type: Literal["ack"]
    expires_s: float


class Attach(_Strict):
    type: Literal["attach"]
    station: str


class Report(_Strict):
    type: Literal["report"]
    station: str
    poll: Number
    full: Number
    in_service: bool = True
    arrived: list[OfRequest] = []
    lacking_kwh: list[Energy] = []
    returned_kwh: list[Energy] = []


class Answered(_Strict):
    type: Literal["answer"]
    id: Number
    answer: dict[str, Any]


_BY_TYPE = Field(discriminator="type")
_FRAMES: dict[Role, TypeAdapter[Any]] = {
    "ev": TypeAdapter(Annotated[list[Annotated[Request | Reply | Ack, _BY_TYPE]], Field(fail_fast=True)]),
    "station": TypeAdapter(Annotated[list[Annotated[Attach | Report, _BY_TYPE]], Field(fail_fast=True)]),
    "utility": TypeAdapter(Annotated[list[Answered], Field(fail_fast=True)]),
}
PATHS: dict[str, Role] = {f"/v{VERSION}/{role}": role for role in _FRAMES}


def parse(role: Role, frame: str | bytes) -> list[Any]:
    """All of the frame's messages, or a refusal of the whole frame."""
    try:
        messages: list[Any] = _FRAMES[role].validate_json(frame)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, first["loc"])) or "frame"
        raise Refusal("malformed", f"{place:.80}: {first['msg']:.200}") from None
    return messages
