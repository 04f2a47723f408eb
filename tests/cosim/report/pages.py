"""Read the data back out of a written page."""

import base64
import html
import json
import re

import numpy as np


def body(path):
    return re.search(r"<main.*?</main>", path.read_text(encoding="utf-8"), re.DOTALL)[0]


def figures(path):
    """Map each chart's caption to its Plotly figure."""
    specs = re.search(r'id="figures">(.*?)</script>', path.read_text(encoding="utf-8"))[1]
    captions = map(html.unescape, re.findall("<figcaption>(.*?)</figcaption>", body(path)))
    return dict(zip(captions, json.loads(specs), strict=True))


def trace(figure, name):
    """Return x and y of the first trace of that name."""
    found = next(trace for trace in figure["data"] if trace["name"] == name)
    return [np.frombuffer(base64.b64decode(found[axis]["bdata"])) for axis in "xy"]
