"""Files whose columns have declared types: SPSS, Stata, SAS, R and Parquet."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from influence_core import limits
from influence_core.errors import DataError
from influence_core.tables.levels import spell
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import Raw, RawColumn, check_size, choose_part

_READSTAT = {"SPSS": "sav", "Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport"}


def read(kind: str, path: Path, options: ReadOptions) -> Raw:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes and attributes that a table does not need
        if kind in _READSTAT:
            return _readstat(kind, path, options)
        return _r(path, options) if kind == "R" else _parquet(path)


def check_unpacked(size: int) -> None:
    remedy = "Leave out the sheets and columns that the model does not use"
    what = f"Unpacked, the file has at least {size / 1e6:,.1f} MB"
    limits.require("unpacked_mb", size / 1e6, what, remedy)


def _raw(
    kind: str,
    frame: pd.DataFrame,
    labels: Mapping[str, str] | None = None,
    value_labels: Mapping[str, Mapping[Any, str]] | None = None,
) -> Raw:
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    check_size(*frame.shape)
    if frame.empty:
        raise DataError("The table has no rows of data. Check that the right file was saved.")
    columns = []
    for name, values in frame.reset_index(drop=True).items():
        codes = (value_labels or {}).get(str(name), {})
        label = (labels or {}).get(str(name)) or ""
        columns.append(RawColumn(values, True, label, {spell(k): str(v) for k, v in codes.items()}))
    return Raw(kind, list(map(str, frame.columns)), columns)


def _readstat(kind: str, path: Path, options: ReadOptions) -> Raw:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{_READSTAT[kind]}")
    settings = {"encoding": options.encoding.replace("_", "-")} if options.encoding else {}
    _, head = reader(str(path), metadataonly=True, **settings)
    rows, columns = head.number_rows or 0, head.number_columns
    check_size(rows, columns)
    check_unpacked(8 * rows * columns)
    # Declared missing values arrive as NaN.
    frame, head = reader(str(path), row_limit=limits.current().rows + 1, **settings)
    return _raw(kind, frame, head.column_names_to_labels, head.variable_value_labels)


def _parquet(path: Path) -> Raw:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        head = file.metadata
        check_size(head.num_rows, head.num_columns)
        stored = sum(head.row_group(i).total_byte_size for i in range(head.num_row_groups))
        check_unpacked(max(stored, 8 * head.num_rows * head.num_columns))
        # As floats, long ids with a gap among them would lose digits.
        whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
        return _raw("Parquet", file.read().to_pandas(types_mapper=whole.get))


def _r(path: Path, options: ReadOptions) -> Raw:
    import rdata

    parsed = rdata.parser.parse_data(path.read_bytes(), extension=".rds")
    constructors: dict[Any, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.ma.filled(seconds * 1.0, np.nan), unit="s"),
        "haven_labelled": _labelled,
        "integer64": _long_integers,
    }
    found = rdata.conversion.convert(
        parsed, constructor_dict=constructors, default_encoding=options.encoding or "utf-8"
    )
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(k): v for k, v in objects.items() if isinstance(v, pd.DataFrame)}
    if not frames:
        raise DataError("This R file holds no data frame. Save one with saveRDS(data, file).")
    chosen = Raw("R", [], [])
    sizes = {name: frame.size for name, frame in frames.items()}
    name = choose_part(sizes, options.sheet, "object", chosen.notes)
    frame = frames[name]
    if all(str(row).isdecimal() for row in frame.index[:1000]):  # left over from subsetting
        frame = frame.reset_index(drop=True)
    raw = _raw("R", frame)
    if name:
        raw.notes, raw.sheets, raw.detected["sheet"] = chosen.notes, tuple(frames), name
    return raw


def _labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
    """What R's haven makes of an SPSS or Stata variable."""
    series = pd.Series(np.ma.filled(values * 1.0, np.nan) if values.dtype.kind in "if" else values)
    series = series.mask(series.isin(attributes.get("na_values", ())))
    if "na_range" in attributes:
        series = series.mask(series.between(*attributes["na_range"]))
    codes = attributes.get("labels")
    if codes is None or not series.dropna().isin(codes.values).all():
        return series.array
    names = dict(
        sorted(zip(codes.values, map(str, codes.coords[codes.dims[0]].values), strict=True))
    )
    if len(set(names.values())) < len(names):
        return series.array
    return pd.Categorical(series.map(names), list(names.values()))


def _long_integers(values: Any, _: Mapping[str, Any]) -> Any:
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
