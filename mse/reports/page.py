"""One self-contained HTML file from a template, its scripts and its data."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from mse.cube.results import to_json
from mse.version import __version__
from operating_models.inputs.files import write_text

HERE = Path(__file__).parent


def pack(values: Any, dtype: str = "<f8") -> dict[str, Any]:
    """An array in the form that `unpack` reads in the page."""
    array = np.ascontiguousarray(values, dtype=dtype)
    return {
        "type": dtype[1:],
        "shape": array.shape,
        "bytes": base64.b64encode(array.tobytes()).decode(),
    }


def squeeze(values: Any) -> dict[str, Any]:
    """Like `pack`, at two bytes a number: steps of 1/65534 of the range along the last axis."""
    values = np.where(np.isfinite(values), values, np.nan)
    low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    step = np.where(high > low, high - low, 1.0) / 65534
    codes = np.nan_to_num(np.round((values - low[..., None]) / step[..., None]), nan=65535)
    return {**pack(codes, "<u2"), "low": pack(low, "<f4"), "step": pack(step, "<f4")}


def write_page(path: Path, template: str, data: dict[str, Any], **context: Any) -> None:
    """Users' text reaches the page only escaped by Jinja, or as JSON that scripts show as text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals["embed"] = lambda name: (HERE / name).read_text(encoding="utf-8")
    strict = json.loads(to_json(data), parse_constant=lambda _: None)
    payload = json.dumps(strict, separators=(",", ":")).replace("<", "\\u003c")
    page = environment.get_template(template)
    write_text(path, page.render(data=data, payload=payload, version=__version__, **context))
