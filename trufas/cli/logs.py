"""The log on stderr: plain lines, or one JSON object a line."""

import json
import logging
import os
import sys
from datetime import UTC, datetime

from trufas.cli import output

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _Handler(logging.Handler):
    """Writes to whatever stderr is at the time, which a progress bar replaces."""

    def __init__(self, as_json: bool, stamped: bool) -> None:
        super().__init__()
        self._as_json, self._stamped = as_json, stamped

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self._json(record) if self._as_json else self._text(record), file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)

    def _json(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        entry |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            entry["traceback"] = logging.Formatter().formatException(record.exc_info)
        return json.dumps(entry, default=str)

    def _text(self, record: logging.LogRecord) -> str:
        stamp = f"{_time(record):%Y-%m-%d %H:%M:%S} " if self._stamped else ""
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        message = self.format(record) if os.environ.get("TRUFAS_VERBOSE") else record.getMessage()
        return output.plain(stamp + level + message).plain


def _time(record: logging.LogRecord) -> datetime:
    return datetime.fromtimestamp(record.created, UTC)


def configure(log_format: str, *, service: bool = False) -> None:
    """Show our warnings. A service, a JSON log and `--verbose` also tell what goes well, and when."""
    as_json, verbose = log_format == "json", bool(os.environ.get("TRUFAS_VERBOSE"))
    logger = logging.getLogger("trufas")
    logger.handlers = [_Handler(as_json, stamped=service or verbose)]
    logger.setLevel(logging.INFO if service or as_json or verbose else logging.WARNING)
    # Under --verbose, Prefect's handler on the root logger would say everything again.
    logger.propagate = not verbose
    output.log_remarks(as_json or service)
