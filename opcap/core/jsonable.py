"""The JSON edge: results become strict JSON values here and nowhere else."""

import dataclasses
import datetime as dt
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel

#: Field metadata that keeps a bulky or internal dataclass field out of the JSON.
NOT_IN_JSON = {"json": False}


def to_jsonable(value: Any) -> Any:
    """Dataclasses by field, models by their `to_dict`, dates in ISO form, non-finite numbers as None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, (str, int)):
        return value
    if hasattr(value, "_asdict"):
        return to_jsonable(value._asdict())
    if isinstance(value, list | tuple):
        return [to_jsonable(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype == np.float64 and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return to_jsonable((value.astype("datetime64[D]") if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True)
    if isinstance(value, Mapping):
        return {str(key): to_jsonable(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not hasattr(value, "to_dict"):
        shown = (field.name for field in dataclasses.fields(value) if field.metadata.get("json", True))
        return {name: to_jsonable(getattr(value, name)) for name in shown}
    return to_jsonable(value.to_dict())
