"""A report as one HTML file that needs nothing else."""

import base64
from importlib.resources import files

import jinja2

from perilkit.publish.charts import as_png
from perilkit.publish.language import presentation
from perilkit.publish.report import MARK, Caution, Chart, Grid, Report, Section


def render(report: Report, closing: Section) -> bytes:
    """Return the .html file, with its charts inside it."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"png": lambda chart: base64.b64encode(as_png(chart)).decode()}
    environment.tests |= {
        "chart": lambda block: isinstance(block, Chart),
        "caution": lambda block: isinstance(block, Caution),
        "grid": lambda block: isinstance(block, Grid),
    }
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    return template.render(report=report, closing=closing, language=presentation().language, mark=MARK).encode()
