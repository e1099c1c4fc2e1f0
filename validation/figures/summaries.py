"""A summary on disk: the numbers of one figure, as an xarray dataset in JSON."""

import json
import math

import xarray as xr

import daoe
from daoe.storage import provenance, results

FORMAT, FORMAT_VERSION = "daoe-figure-summary", 1
#: More than any figure shows, and few enough to keep the files small.
DIGITS = 6


def write(data, path, tier):
    summary = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": daoe.__version__,
        "numerics_version": provenance.numerics_version(),
        "tier": tier,
        "data": _rounded(data.to_dict()),
    }
    path.write_text(json.dumps(summary, separators=(",", ":"), allow_nan=False) + "\n", encoding="utf-8")


def read(path):
    summary = json.loads(path.read_text(encoding="utf-8"))
    provenance.check_header(summary, FORMAT, FORMAT_VERSION, path)
    data = xr.Dataset.from_dict(summary["data"])
    # JSON has null for NaN, which NumPy reads as an object.
    data = data.assign(
        {name: values.astype(float) for name, values in data.items() if values.dtype == object}
    )
    return results.with_one_curve_for_each_run(data) if "series_chi" in data.dims else data


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}") if math.isfinite(value) else None
    return value
