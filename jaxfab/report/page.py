"""Fill a template, and write it with its style, scripts and charting library as one file."""

from importlib.resources import files
from pathlib import Path

from jaxfab.common.atomic import write_atomic


def write_page(path: str | Path, template: str, **context: object) -> None:
    import jinja2  # like plotly, loaded only when a report is written

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxfab.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template(template).render(plotly=_plotly(), static=_static, **context)
    # A policy is named by a path, which may hold bytes that are not text.
    write_atomic(path, page.encode(errors="replace").decode())


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()


def _static(name: str) -> str:
    return (files("jaxfab.report") / "static" / name).read_text(encoding="utf-8")
