"""A live process's own log: a JSON line an event, on standard error."""

import logging
import sys
from typing import Any

import structlog

SOCKETS = logging.Logger("gridswap.websockets", logging.WARNING)
"""For websockets, which logs headers, and so tokens, at DEBUG. No logging configuration reaches this logger."""


def note(event: str, **values: Any) -> None:
    processors: list[Any] = [structlog.processors.TimeStamper("iso"), structlog.processors.JSONRenderer()]
    structlog.wrap_logger(structlog.WriteLogger(sys.stderr), processors).info(event, **values)
