"""A file of models that R has saved: the table of each, and whether it can be refitted."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from influence_core.calls.saved import with_saved_model
from influence_core.errors import DataError, FormulaError, InfluenceError
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for
from influence_core.reading import prepared
from influence_core.tables import ReadOptions, describe
from influence_core.tables.description import SavedFit, attach
from influence_core.tables.raw import Raw, RawColumn, typed_table
from influence_core.tables.reader import interpreted
from influence_core.tables.saved.table import NeedsData
from influence_core.tables.sources import read_models, read_raw


@dataclass(frozen=True)
class Listed:
    """One model of a file: what would be fitted, or why nothing can be."""

    name: str
    saved: SavedFit | None = None
    reason: str = ""
    needs_data: bool = False


class Remedies(NamedTuple):
    """Sentences for errors, which say how this caller does each."""

    choosing: str = ""
    giving_data: str = ""


class SavedModels:
    """The file is parsed once. `data` serves the models that keep none."""

    def __init__(
        self, path: Path, data: Path | pd.DataFrame | None = None, remedies: Remedies | None = None
    ) -> None:
        self._remedies = remedies or Remedies()
        # With `data`, reading the path again would not give the same tables.
        self._path = str(path.resolve()) if data is None else ""
        self._file = read_models(path, None if data is None else _raw(data))
        self.names = self._file.names

    def required_names(self) -> tuple[str, ...]:
        return self._file.required_names()

    def table(self, name: str | None, options: ReadOptions | None = None) -> pd.DataFrame:
        """A model's table, with its record. Without a name, that of the only one."""
        if name is None:
            name, *others = self.required_names()
            if others:
                listed = ", ".join(self.names[:20]) + ", …" * (len(self.names) > 20)
                held = f"This file holds {len(self.names):,} models: {listed}."
                raise DataError(f"{held} {self._remedies.choosing}".strip())
        options = replace(options or ReadOptions(), model=name)
        try:
            table = with_saved_model(interpreted(self._file.table(name), options, prepared))
        except NeedsData as error:
            error.extend(self._remedies.giving_data)
            raise
        attach(table, replace(describe(table), path=self._path))
        return table

    def listed(self, name: str) -> Listed:
        try:
            table = self.table(name)
            saved = describe(table).saved
            assert saved is not None
            design_for(saved.formula, table, ModelOptions(**saved.options))
        except InfluenceError as error:
            reason = getattr(error, "reason", str(error))
            # The data file that came with it may be the wrong one.
            is_unsuited = self._file.companion is not None and isinstance(error, FormulaError)
            return Listed(name, None, reason, is_unsuited or isinstance(error, NeedsData))
        return Listed(name, saved)


def _raw(data: Path | pd.DataFrame) -> Raw:
    if isinstance(data, Path):
        return read_raw(data, ReadOptions())
    columns = data.reset_index(drop=True).items()
    return typed_table("", [(str(name), RawColumn(values, True)) for name, values in columns], [])
