"""Plain Python values as netCDF can hold them: as JSON text, where it has no type of its own."""

import json
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from xarray import Dataset, Variable

#: The attribute that lists which other attributes are JSON text.
_JSON_ATTRIBUTES = "json_attributes"
#: The attribute that marks a variable whose every element is JSON text.
_JSON_VALUES = "json_values"
#: The attribute that maps stored names to the true ones, where netCDF forbids those.
_RENAMED = "renamed"
#: The attribute that gives the type of dates or durations, which are stored as their integers.
_TIME_TYPE = "numpy_dtype"
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def to_json(value: Any) -> str:
    """Write a value as JSON. Tuples and arrays are tagged; any other object becomes its repr."""
    return json.dumps(_tagged(value))


def from_json(text: str) -> Any:
    """Read what `to_json` wrote."""
    return json.loads(text, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufU":
            return _tagged(value.tolist())
        return {"$array": value.ravel().tolist(), "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, tuple):
        return {"$tuple": [_tagged(item) for item in value]}
    if isinstance(value, list | range):
        return [_tagged(item) for item in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        return {"$items": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    return repr(value)


def _untagged(mapping: dict[str, Any]) -> Any:
    if "$tuple" in mapping:
        return tuple(mapping["$tuple"])
    if "$items" in mapping:
        return dict(mapping["$items"])
    if "$array" in mapping:
        return np.array(mapping["$array"], dtype=mapping["dtype"]).reshape(mapping["shape"])
    return mapping


def object_array(items: Iterable[Any]) -> NDArray[np.object_]:
    """One element per item, even where the items are tuples."""
    return np.fromiter(items, dtype=object)


def agent_labels(labels: Sequence[Hashable]) -> NDArray[Any]:
    """A coordinate of the agents' labels: integers if they all are."""
    if isinstance(labels, range) or all(
        type(label) is int and abs(label) < 2**63 for label in labels
    ):
        return np.array(labels, dtype=np.int64)
    return object_array(labels)


def _is_native(value: Any) -> bool:
    if isinstance(value, str):
        return value.isprintable() and value != ""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return isinstance(value, float) or (whole and abs(int(value)) < 2**63)


def _encode_attributes(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    names = [str(name) for name, value in attributes.items() if not _is_native(value)]
    encoded = {name: to_json(v) if name in names else v for name, v in attributes.items()}
    return {**encoded, _JSON_ATTRIBUTES: json.dumps(names)} if names else encoded


def _decode_attributes(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in attributes.items()}
    for name in json.loads(plain.pop(_JSON_ATTRIBUTES, "[]")):
        plain[name] = from_json(plain[name])
    return plain


def _allowed_name(name: str, taken: set[str]) -> str:
    allowed = "".join(c if c.isprintable() and c != "/" else "_" for c in name).rstrip()
    if not (allowed[:1].isalnum() or allowed[:1] == "_"):
        allowed = "_" + allowed
    while allowed != name and allowed in taken:
        allowed += "_"
    taken.add(allowed)
    return allowed


def _is_plain_text(items: Iterable[object]) -> bool:
    """HDF5 holds neither a null character nor half a surrogate pair."""
    return all(isinstance(item, str) and not _UNSTORABLE.search(item) for item in items)


def _as_integers(variable: "Variable") -> tuple[object, NDArray[np.int64], dict[str, object]]:
    values = variable.values
    since = " since 1970-01-01" if values.dtype.kind == "M" else ""
    units = _TIME_UNITS[np.datetime_data(values.dtype)[0]] + since
    marks = {"units": units, _TIME_TYPE: str(values.dtype)}
    return variable.dims, values.view(np.int64), {**variable.attrs, **marks}


def encode(dataset: "Dataset") -> "Dataset":
    """Return a dataset that ``to_netcdf`` can write, and from which `decode` gives this one."""
    dataset = dataset.copy().drop_encoding()
    for name, variable in list(dataset.variables.items()):
        variable.attrs = _encode_attributes(variable.attrs)
        if variable.dtype.kind in "mM":
            dataset[name] = _as_integers(variable)
        elif variable.dtype.kind == "O" or (
            variable.dtype.kind == "U" and not _is_plain_text(variable.values.ravel().tolist())
        ):
            items, attributes = variable.values.ravel(), variable.attrs
            if not _is_plain_text(items):
                items = object_array(map(to_json, items))
                attributes = {**attributes, _JSON_VALUES: 1}
            values = items.reshape(variable.shape) if items.size else np.empty(variable.shape, str)
            dataset[name] = (variable.dims, values, attributes)
    names = list(dict.fromkeys(map(str, [*dataset.variables, *dataset.dims])))
    taken = set(names)
    stored = {name: new for name in names if (new := _allowed_name(name, taken)) != name}
    if stored:
        dataset = dataset.rename(stored).assign_attrs({_RENAMED: {v: k for k, v in stored.items()}})
    dataset.attrs = _encode_attributes(dataset.attrs)
    return dataset


def decode(dataset: "Dataset") -> "Dataset":
    """Undo `encode`."""
    dataset = dataset.copy().drop_encoding()
    dataset.attrs = _decode_attributes(dataset.attrs)
    if renamed := dataset.attrs.pop(_RENAMED, None):
        dataset = dataset.rename(renamed)
    for name, variable in list(dataset.variables.items()):
        variable.attrs = _decode_attributes(variable.attrs)
        if time_type := variable.attrs.pop(_TIME_TYPE, None):
            del variable.attrs["units"]
            dataset[name] = (variable.dims, variable.values.view(time_type), variable.attrs)
        elif variable.attrs.pop(_JSON_VALUES, None):
            values = object_array(map(from_json, variable.values.ravel()))
            dataset[name] = (variable.dims, values.reshape(variable.shape), variable.attrs)
    return dataset
