"""What a JSON Lines file must hold for a table, worked out from pyarrow's values and numpy's calendar."""

import base64
import json
import math
from decimal import Decimal

import numpy as np
import pyarrow as pa


def time_text(count, unit):
    """numpy reads the least 64-bit integer as no time at all, so the fraction is split off first."""
    per_second = 1000 ** ["s", "ms", "us", "ns"].index(unit)
    seconds, rest = divmod(count, per_second)
    fraction = f"{rest * 10**9 // per_second:09}".removesuffix("000").removesuffix("000")
    return f"{np.datetime64(seconds, 's')}.{fraction}"


def expected(scalar):
    type, types = scalar.type, pa.types
    if not scalar.is_valid:
        return None
    encoded = types.is_dictionary(type) or types.is_union(type) or types.is_run_end_encoded(type)
    if encoded or isinstance(type, pa.BaseExtensionType):
        return expected(scalar.value)
    if types.is_struct(type):
        return {field.name: expected(scalar[index]) for index, field in enumerate(type)}
    if types.is_map(type):
        return {str(expected(entry[0])): expected(entry[1]) for entry in scalar.values}
    if types.is_nested(type):
        return [expected(item) for item in scalar.values]
    if types.is_timestamp(type):
        return time_text(scalar.value, type.unit) + ("Z" if type.tz else "")
    if types.is_time(type):
        return time_text(scalar.value, type.unit).partition("T")[2]
    if types.is_duration(type):
        return scalar.value
    value = scalar.as_py()
    if types.is_date(type):
        return value.isoformat()
    if types.is_interval(type):
        return {"months": value.months, "days": value.days, "nanoseconds": value.nanoseconds}
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    return Decimal(repr(value)) if isinstance(value, float) else value


def assert_same_json(file, table):
    with open(file, encoding="utf-8", newline="\n") as lines:
        records = [json.loads(line, parse_float=Decimal) for line in lines]
    assert len(records) == table.num_rows, (file, len(records))
    for name, column in zip(table.column_names, table.columns):
        for record, scalar in zip(records, column):
            assert record[name] == expected(scalar), (file, column.type, record[name], expected(scalar))
