"""One self-contained HTML file from a template, its scripts and its data."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from mse.cube.results import to_json
from mse.version import __version__
from operating_models.support.files import write_text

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


def as_payload(data: dict[str, Any]) -> str:
    """Strict JSON, with null for NaN, that is safe inside a script element."""
    strict = json.loads(to_json(data), parse_constant=lambda _: None)
    return json.dumps(strict, separators=(",", ":")).replace("<", "\\u003c")


def render_page(template: str, data: dict[str, Any], home: Path = HERE, **context: Any) -> str:
    """Users' text reaches the page only escaped by Jinja, or as JSON that scripts show as text.

    Templates and what they embed are looked for in `home`, and then among the reports' own.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([home / "templates", HERE / "templates"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )

    def embed(name: str) -> str:
        return (home / name if (home / name).exists() else HERE / name).read_text(encoding="utf-8")

    environment.globals["embed"] = embed
    page = environment.get_template(template)
    return page.render(data=data, payload=as_payload(data), version=__version__, **context)


def write_page(path: Path, template: str, data: dict[str, Any], **context: Any) -> None:
    write_text(path, render_page(template, data, **context))
