"""How requests are read and answered."""

import contextlib
import json
import math
import re
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar, cast
from urllib.parse import quote

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from ...analysis.errors import InputError
from .flag_form import in_page_words
from .plot_data import Figure, figures_in
from .workspace import NotFound, plain_file_name

T = TypeVar("T")

LONGEST_MESSAGE_BYTES = 2_000_000
# The report is a page of its own, shut off from the console and from the network.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads allow-modals; default-src 'none'; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_URL = re.compile(r"\b[a-z][a-z0-9+.-]*://\S+", re.IGNORECASE)


async def limited_body(request: Request, limit_bytes: int) -> AsyncIterator[bytes]:
    """Yields the body, and refuses one over the limit. It counts, since the declared length may be wrong."""
    too_large = HTTPException(413, f"This is larger than the console's limit of {limit_bytes / 1e6:g} MB.")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit_bytes:
        raise too_large
    received = 0
    async for chunk in request.stream():
        received += len(chunk)
        if received > limit_bytes:
            raise too_large
        yield chunk


async def small_body(request: Request) -> bytes:
    return b"".join([chunk async for chunk in limited_body(request, LONGEST_MESSAGE_BYTES)])


class Message:
    """The JSON object that the page sent."""

    def __init__(self, body: bytes) -> None:
        try:
            fields = json.loads(body or b"{}")
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise InputError("The request is not a JSON object.")
        self._fields: dict[str, Any] = fields

    def __contains__(self, name: str) -> bool:
        return name in self._fields

    def get(self, name: str, default: T) -> T:
        """A field, which must have the type of its default."""
        value = self._fields.get(name)
        if value is None:
            return default
        if isinstance(default, float) and type(value) is int and abs(value) < 2**53:
            value = float(value)
        if not isinstance(value, type(default)):
            raise InputError(f"{name!r} must be of type {type(default).__name__}.")
        return cast(T, value)


def reading(handler: Callable[[Request], Any]) -> Callable[[Request], Response]:
    """An endpoint that answers with the handler's document, or with one of its figures as a file."""
    return lambda request: _reply(request, handler(request))


def acting(handler: Callable[[Request, Message], Any]) -> Callable[[Request], Any]:
    async def endpoint(request: Request) -> Response:
        message = Message(await small_body(request))
        return _reply(request, await run_in_threadpool(handler, request, message))

    return endpoint


def attachment(content: bytes, name: str) -> Response:
    disposition = f"attachment; filename*=utf-8''{quote(plain_file_name(name), safe='')}"
    return Response(
        content, media_type="application/octet-stream", headers={"content-disposition": disposition}
    )


def report_page(request: Request, page: str, name: str) -> Response:
    content = page.encode(errors="replace")
    if "save" in request.query_params:
        return attachment(content, name)
    return Response(content, media_type="text/html", headers={"content-security-policy": _REPORT_POLICY})


def without_urls(text: str) -> str:
    """Hides the URLs in a message, since a bench file's notification URLs hold passwords."""
    return _URL.sub("[URL hidden]", text)


def refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, message = error.status_code, error.detail
    elif isinstance(error, InputError):
        status, message = (404 if isinstance(error, NotFound) else 400), str(error)
        if request.scope["path"].startswith(("/api/analysis", "/api/studies")):
            message = in_page_words(message)
    elif isinstance(error, OSError):
        status, message = 409, f"{error.filename or 'A file'}: {error.strerror or error}"
    else:
        status, message = 500, f"This is a fault in diodebench ({type(error).__name__}). See the terminal."
    return _Json({"error": message}, status)


class _Json(JSONResponse):
    def render(self, content: Any) -> bytes:
        return json.dumps(content, allow_nan=False, separators=(",", ":"), default=Figure.to_dict).encode()


def _reply(request: Request, document: Any) -> Response:
    if isinstance(document, Response):
        return document
    if "figure" in request.query_params:
        return _figure_file(document, request.query_params)
    return _Json(document)


def _figure_file(document: Any, query: QueryParams) -> Response:
    """At a journal's `width`, zoomed to `x` and `y`, with its fitted `values` or its `data` if asked."""
    from ..export import figure_zip
    from ..presentation.figures import journal_figure

    if (format := query.get("as", "svg")) not in ("svg", "pdf", "png"):
        raise InputError("A figure is saved as svg, pdf or png.")
    figure = next((figure for figure in figures_in(document) if figure.key == query["figure"]), None)
    if figure is None:
        raise NotFound("That figure is no longer there. Reload the page.")
    content = (figure_zip if "data" in query else journal_figure)(
        figure.plot,
        format,
        query.get("width", "single"),
        below=figure.below,
        simulated=figure.simulated,
        x_span=_span(query.get("x")),
        y_span=_span(query.get("y")),
        values=figure.values if "values" in query else (),
    )
    ending = "zip" if "data" in query else format
    return attachment(content, f"{'simulated-' if figure.simulated else ''}{figure.plot.name}.{ending}")


def _span(text: str | None) -> tuple[float, float] | None:
    if not text:
        return None
    with contextlib.suppress(ValueError):
        low, high = map(float, text.split(":"))
        if -math.inf < low < high < math.inf:
            return low, high
    raise InputError("A zoom is two numbers, like 0.1:0.5.")
