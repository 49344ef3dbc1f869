"""The table that a call is read against. The call may have its file read anew, or add columns."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from influence_core.design.new_columns import with_new_column
from influence_core.design.values import listing
from influence_core.errors import DataError
from influence_core.reading import load_data
from influence_core.tables import ReadOptions, describe
from influence_core.tables.description import KEY, attach, column_info

Reread: TypeAlias = Callable[[ReadOptions], pd.DataFrame]  # the same file, with other options


class Source:
    def __init__(self, data: pd.DataFrame, reread: Reread | None = None) -> None:
        """Without `reread`, a table from `read_table` is read again from its path."""
        self.given, self.data, self._reread = data, data, reread
        self.first = self.reading = ReadOptions.of(describe(data).options)
        self.notes: list[str] = []

    def read_with(self, changes: Mapping[str, Any]) -> None:
        """A DataError says why that cannot be done."""
        wanted = self.reading.updated(changes)
        if wanted != self.reading:
            self.data, self.reading = self.read(wanted, changes), wanted

    def read(self, options: ReadOptions, changes: Mapping[str, Any]) -> pd.DataFrame:
        """`changes` are the options to name in a refusal."""
        if self._reread is None:
            path = describe(self.given).path
            if not (path and _load(path, self.first).equals(self.given)):
                needed = ", ".join(f"{name}={value!r}" for name, value in changes.items())
                raise DataError(
                    "The file would have to be read again, and this data frame is not as "
                    f"read_table gave it. Pass read_table(path{', ' * bool(needed)}{needed})."
                )
            self._reread = partial(_load, path)
        return self._reread(options)

    def keep_texts(self, columns: Iterable[str], missing: Collection[str], program: str) -> None:
        """Make labels of the texts that were taken for missing, except those in `missing`."""
        texts = {
            name: kept
            for name in columns
            if (info := column_info(self.data, name)).kind == "category"
            and (kept := [text for text in info.absent_texts if text not in missing])
        }
        real = self.reading.not_missing
        self.read_with({"not_missing": {n: [*real.get(n, ()), *t] for n, t in texts.items()}})
        for name, kept in texts.items():
            shown = listing(f"'{text}'" if text else "a blank" for text in kept)
            self.notes.append(f"As in {program}, {name} has a level for {shown}.")

    def forget(self, names: Collection[str]) -> None:
        """Go back to before these columns were made, so that no line acts on them twice."""
        if made := set(names) & set(self.reading.derive):
            wanted = replace(
                self.reading,
                derive={n: text for n, text in self.reading.derive.items() if n not in made},
                reference={
                    n: level for n, level in self.reading.reference.items() if n not in made
                },
            )
            self.data, self.reading = self.read(wanted, {}), wanted

    def derive(self, name: str, text: str) -> None:
        """A reference level that the user has chosen for the column stays."""
        level = self.first.reference.get(name)
        with np.errstate(all="ignore"):
            self.data = with_new_column(self.data, name, text, reference=level)
        chosen = {} if level is None else {name: level}
        self.reading = self.reading.updated({"derive": {name: text}, "reference": chosen})

    def restate(self, derive: Mapping[str, str]) -> None:
        """Other expressions for the same columns, which the table's description then holds."""
        self.reading = replace(self.reading, derive=derive)
        if KEY in self.data.attrs:
            found = describe(self.data)
            latest = {new.name: new for new in found.derived}
            made = (
                replace(latest[name], expression=text, replaces=name in found.file_columns)
                for name, text in self.reading.derive.items()
            )
            attach(self.data, replace(found, derived=tuple(made), options=asdict(self.reading)))


def _load(path: str, options: ReadOptions) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        frame = load_data(path, options)
    attach(frame, replace(describe(frame), path=path))
    return frame
