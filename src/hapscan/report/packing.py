"""The data of `explorer`, cut to size and packed for the page."""

import base64
import json
from typing import Any

import deflate

_OF_POINTS = ("chrom", "start", "span", "unit", "value", "doubt")

Data = dict[str, Any]


def reduced(data: Data, most: int | None) -> Data:
    """With no more than the `most` best results of each series."""
    if most is None:
        return data
    series = [
        one
        | {name: one[name][: min(most, one["best"])] for name in _OF_POINTS}
        | {"best": min(most, one["best"]), "is_whole": one["is_whole"] and one["best"] <= most}
        for one in data["series"]
    ]
    return data | {"series": series, "has_whole_closeups": False}


def packed(data: Data) -> str:
    """As the page's `unpack` reads it. Base64 also keeps any name from ending the script that holds it."""
    text = json.dumps(data, separators=(",", ":"))
    return base64.b64encode(deflate.zlib_compress(text.encode(), 4)).decode()
