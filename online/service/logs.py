"""The operational log of a live process: one JSON line for each event, on standard error."""

import logging
import sys
from typing import Any

import structlog

WEBSOCKETS_LOGGER = logging.Logger("gridswap.websockets", logging.WARNING)
"""websockets logs headers, and so tokens, at DEBUG. No logging configuration can reach this unregistered
logger."""


def log_event(event: str, **values: Any) -> None:
    processors: list[Any] = [structlog.processors.TimeStamper("iso"), structlog.processors.JSONRenderer()]
    structlog.wrap_logger(structlog.WriteLogger(sys.stderr), processors).info(event, **values)
