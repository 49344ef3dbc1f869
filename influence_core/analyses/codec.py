"""Results as bytes, without pickle: a JSON tree, then the raw buffers that it points into.

Decoding builds only plain values, arrays, frames, and this project's own frozen dataclasses and
enums.
"""

import dataclasses
import importlib
import json
import struct
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

_PACKAGES = ("influence_core.", "influence_ui.")
_LENGTH = struct.Struct("<Q")
_PLAIN = frozenset({type(None), bool, int, float, str})
_COLLECTIONS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


def encode(value: Any) -> bytes:
    encoder = _Encoder()
    tree = json.dumps(encoder.value(value)).encode()
    return b"".join((_LENGTH.pack(len(tree)), tree, *encoder.buffers))


def decode(data: bytes | memoryview) -> Any:
    view = memoryview(data)
    end = _LENGTH.size + _LENGTH.unpack_from(view)[0]
    return _Decoder(view[end:]).value(json.loads(bytes(view[_LENGTH.size : end])))


def _is_ours(kind: Any) -> bool:
    if not isinstance(kind, type) or not kind.__module__.startswith(_PACKAGES):
        return False
    parameters = getattr(kind, "__dataclass_params__", None)
    return issubclass(kind, Enum) or (parameters is not None and parameters.frozen)


def _our_type(module: str, name: str) -> Any:
    ours = module.startswith(_PACKAGES) and "__" not in module
    kind = getattr(importlib.import_module(module), name, None) if ours else None
    if not _is_ours(kind):
        raise ValueError(f"{module}.{name} is not a result type")
    return kind


class _Encoder:
    """A node is a plain value, or a list that begins with the name of a method of _Decoder."""

    def __init__(self) -> None:
        self.buffers: list[bytes] = []
        self._size = 0

    def value(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind in _COLLECTIONS.values():
            return ["collection", kind.__name__, [self.value(item) for item in value]]
        if isinstance(value, Mapping):
            return ["mapping", self.value(list(value)), self.value(list(value.values()))]
        if kind is bytes:
            return ["buffer", *self._buffer(value)]
        if _is_ours(kind):
            return self._instance(value)
        if isinstance(value, np.generic):
            return ["scalar", self._array(np.asarray(value))]
        if isinstance(value, np.ndarray):
            return self._array(value)
        return self._pandas(value)

    def _buffer(self, data: bytes) -> tuple[int, int]:
        self.buffers.append(data)
        self._size += len(data)
        return self._size - len(data), self._size

    def _instance(self, value: Any) -> list[Any]:
        where = [type(value).__module__, type(value).__name__]
        if isinstance(value, Enum):
            return ["member", *where, self.value(value.value)]
        names = [field.name for field in dataclasses.fields(value) if field.init]
        return ["instance", *where, self.value({name: getattr(value, name) for name in names})]

    def _array(self, array: np.ndarray) -> list[Any]:
        if array.dtype.kind in "biufcmMSU":
            return ["array", array.dtype.str, array.shape, *self._buffer(array.tobytes())]
        if array.dtype.kind != "O":
            raise TypeError(f"An array of {array.dtype} cannot be cached")
        items = array.ravel().tolist()
        if set(map(type, items)) == {str}:
            # Statuses and labels repeat, so each text is written once.
            positions: dict[str, int] = {}
            codes = np.array([positions.setdefault(item, len(positions)) for item in items])
            return ["texts", list(positions), self._array(codes.reshape(array.shape))]
        return ["objects", array.shape, self.value(items)]

    def _column(self, values: pd.Series | pd.Index) -> Any:
        return self.value(values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array)

    def _pandas(self, value: Any) -> list[Any]:
        if isinstance(value, pd.DataFrame):
            columns = [self._column(column) for _, column in value.items()]
            return ["frame", columns, self.value((value.columns, value.index, value.attrs))]
        if isinstance(value, pd.Series):
            return ["series", self._column(value), self.value((value.index, value.name))]
        if isinstance(value, pd.RangeIndex):
            return ["span", value.start, value.stop, value.step, self.value(value.name)]
        if isinstance(value, pd.MultiIndex):
            levels = [value.get_level_values(level) for level in range(value.nlevels)]
            return ["levels", self.value(levels)]
        if isinstance(value, pd.Index):
            return ["index", self._column(value), self.value(value.name)]
        if isinstance(value, pd.Categorical):
            return ["categorical", self.value((value.codes, value.categories, value.ordered))]
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return ["arrow", *self._buffer(_to_arrow(value))]
        if isinstance(value, pd.Timestamp):
            return ["timestamp", value.isoformat()]
        if value is pd.NA or value is pd.NaT:
            return ["missing", value is pd.NaT]
        raise TypeError(f"A {type(value).__qualname__} cannot be cached")


class _Decoder:
    def __init__(self, buffers: memoryview) -> None:
        self._buffers = buffers

    def value(self, node: Any) -> Any:
        if not isinstance(node, list):
            return node
        method: Callable[..., Any] = getattr(self, f"_read_{node[0]}")
        return method(*node[1:])

    def _read_collection(self, kind: str, items: list[Any]) -> Any:
        return _COLLECTIONS[kind](map(self.value, items))

    def _read_mapping(self, keys: Any, values: Any) -> dict[Any, Any]:
        return dict(zip(self.value(keys), self.value(values), strict=True))

    def _read_buffer(self, start: int, end: int) -> bytes:
        return bytes(self._buffers[start:end])

    def _read_member(self, module: str, name: str, value: Any) -> Any:
        return _our_type(module, name)(self.value(value))

    def _read_instance(self, module: str, name: str, fields: Any) -> Any:
        return _our_type(module, name)(**self.value(fields))

    def _read_scalar(self, array: Any) -> Any:
        return self.value(array)[()]

    def _read_array(self, dtype: str, shape: list[int], start: int, end: int) -> np.ndarray:
        return np.frombuffer(self._buffers[start:end], dtype).reshape(shape).copy()

    def _read_texts(self, texts: list[str], codes: Any) -> np.ndarray:
        return np.array(texts, dtype=object)[self.value(codes)]

    def _read_objects(self, shape: list[int], items: Any) -> np.ndarray:
        return np.fromiter(self.value(items), dtype=object).reshape(shape)

    def _read_frame(self, columns: list[Any], rest: Any) -> pd.DataFrame:
        names, index, attrs = self.value(rest)
        arrays = enumerate(map(self.value, columns))
        # Naming each dtype keeps pandas from turning objects into its own strings.
        series = {j: pd.Series(array, dtype=array.dtype, copy=False) for j, array in arrays}
        frame = pd.DataFrame(series, index=pd.RangeIndex(len(index)), copy=False)
        frame.columns, frame.index, frame.attrs = names, index, attrs
        return frame

    def _read_series(self, column: Any, rest: Any) -> pd.Series:
        array, (index, name) = self.value(column), self.value(rest)
        return pd.Series(array, index, dtype=array.dtype, name=name)

    def _read_span(self, start: int, stop: int, step: int, name: Any) -> pd.Index:
        return pd.RangeIndex(start, stop, step, name=self.value(name))

    def _read_levels(self, levels: Any) -> pd.Index:
        return pd.MultiIndex.from_arrays(self.value(levels))

    def _read_index(self, column: Any, name: Any) -> pd.Index:
        array = self.value(column)
        return pd.Index(array, dtype=array.dtype, name=self.value(name))

    def _read_categorical(self, parts: Any) -> pd.Categorical:
        return pd.Categorical.from_codes(*self.value(parts))

    def _read_arrow(self, start: int, end: int) -> Any:
        import pyarrow as pa

        return pa.ipc.open_stream(self._read_buffer(start, end)).read_pandas()["values"].array

    def _read_timestamp(self, text: str) -> pd.Timestamp:
        return pd.Timestamp(text)

    def _read_missing(self, is_time: bool) -> Any:
        return pd.NaT if is_time else pd.NA


def _to_arrow(values: pd.api.extensions.ExtensionArray) -> bytes:
    import pyarrow as pa

    table = pa.Table.from_pandas(pd.DataFrame({"values": values}), nthreads=1)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return sink.getvalue().to_pybytes()
