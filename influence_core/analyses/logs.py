"""Logs that hold no user's data and no link."""

import logging
import re
import traceback
from pathlib import Path
from typing import Any

_ID = re.compile(r"[0-9a-f]{32,}")


class _Discreet(logging.Formatter):
    """An exception's message may quote a cell or a column, so only its type and place are kept."""

    def format(self, record: logging.LogRecord) -> str:
        record.exc_text = None
        return _ID.sub("<id>", super().format(record))

    def formatException(self, ei: Any) -> str:
        kind, _, trace = ei
        frames = [
            f"  {'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno} in {frame.name}"
            for frame in traceback.extract_tb(trace)
        ]
        return "\n".join((*frames, getattr(kind, "__name__", "")))


def configure_logging() -> None:
    """Log to standard error, unless the program that embeds us has set up logging itself."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Discreet("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
