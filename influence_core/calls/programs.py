"""Tell which program a text is written for, and hand it to that program's reader."""

from dataclasses import replace

import pandas as pd

from influence_core.calls import r, sas, spss, stata
from influence_core.calls.source import Reread, Source
from influence_core.calls.understood import Understood

# Each has `recognises(text)` and `understand(text, source)`. The first to recognise it reads it.
READERS = (sas, spss, stata, r)


def is_call(text: str) -> bool:
    return isinstance(text, str) and any(reader.recognises(text) for reader in READERS)


def understand(text: str, data: pd.DataFrame, reread: Reread | None = None) -> Understood | None:
    """The model that a call states, or None for a plain formula.

    `reread` gives the file of `data` under other options, if the table does not know its path.
    """
    if not is_call(text):
        return None
    source = Source(data, reread)
    found = next(reader for reader in READERS if reader.recognises(text)).understand(text, source)
    found = replace(found, notes=(*source.notes, *found.notes))
    return (
        found if source.data is data else replace(found, data=source.data, reading=source.reading)
    )
