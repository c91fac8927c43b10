"""Structured logs on standard error: JSON for machines, plain lines for a terminal.

A line's text is its `message`, which leaves `event` for the id of the event that it is about.
"""

import logging
import sys
from typing import Literal

import structlog
from structlog.stdlib import ProcessorFormatter
from structlog.typing import EventDict, Processor, WrappedLogger

LogFormat = Literal["auto", "json", "text"]

# Through the standard library, so that a program which imports us decides what is shown.
log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    logging.getLogger("evoreserve"),
    wrapper_class=structlog.stdlib.BoundLogger,
    processors=[
        structlog.stdlib.filter_by_level,
        structlog.contextvars.merge_contextvars,
        ProcessorFormatter.wrap_for_formatter,
    ],
    cache_logger_on_first_use=True,
)


class StandardError(logging.Handler):
    """Looks `sys.stderr` up for each line, since a progress bar replaces it. A full disk drops the line."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            return


def _as_text(_: WrappedLogger, __: str, fields: EventDict) -> str:
    head = f"{fields.pop('timestamp')[11:19]} {fields.pop('level'):7} {fields.pop('message')}"
    trace = fields.pop("exception", "")
    pairs = (f"{key}={value!r}" for key, value in fields.items())  # repr keeps control characters harmless.
    return f"{'  '.join((head, *pairs))}\n{trace}".rstrip()


def configure(log_format: LogFormat = "auto", level: str = "info") -> None:
    """Send our logs, and those of the libraries that we use, to standard error."""
    as_json = log_format == "json" or (log_format == "auto" and not sys.stderr.isatty())
    render: Processor = structlog.processors.JSONRenderer() if as_json else _as_text
    handler = StandardError()
    handler.setFormatter(
        ProcessorFormatter(
            processors=[
                ProcessorFormatter.remove_processors_meta,
                structlog.processors.add_log_level,
                structlog.processors.TimeStamper(fmt="iso"),
                structlog.processors.format_exc_info,
                structlog.processors.EventRenamer("message", replace_by="event_id"),
                render,
            ]
        )
    )
    root = logging.getLogger()
    root.handlers = [*(other for other in root.handlers if not isinstance(other, StandardError)), handler]
    logging.getLogger("evoreserve").setLevel(level.upper())
