"""The HTTP routes. Every failure answers with `{"error": text}`."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from agm_twin.core.errors import InputError
from agm_twin.core.quantities import quantity_names
from agm_twin.live import answers, openapi, page, status
from agm_twin.live.access import refusal
from agm_twin.live.intake import OUTCOMES
from agm_twin.live.messages import MOST_BYTES, shown
from agm_twin.live.plans import read_plan
from agm_twin.live.service import Service
from agm_twin.live.store import StoreError
from agm_twin.live.track import View

Sensors = Annotated[
    list[str] | None, Query(description="Such as L4.supply_c; repeats. Default: all.")
]
_MOST_NAMED = 20
_HEADERS = {401: {"WWW-Authenticate": 'Basic realm="agm-twin"'}, 503: {"Retry-After": "30"}}


def make_app(service: Service, token: str | None) -> FastAPI:
    # FastAPI's own documentation pages would load scripts from the internet.
    app = FastAPI(docs_url=None, redoc_url=None, **openapi.ABOUT)
    app.add_middleware(_Gate, service=service, token=token)
    _add_error_answers(app, service)
    _add_readings(app, service)
    _add_forecasts(app, service)
    _add_heat(app, service)
    _add_advice(app, service)
    _add_monitoring(app, service)
    openapi.add_token(app)
    return app


def _json(content: Any, status_code: int = 200) -> Response:
    body = content if isinstance(content, bytes) else answers.encode(content)
    headers = {"Cache-Control": "no-store", **_HEADERS.get(status_code, {})}
    return Response(body, status_code, headers, "application/json")


def _failure(service: Service, status_code: int, text: str) -> Response:
    text = text.encode(errors="replace").decode()
    if status_code < 500 and status_code not in (404, 405):
        service.refuse("http", f"with status {status_code}: {text}")
    return _json({"error": text}, status_code)


class _Gate:
    """Turns a request away before any route sees it."""

    def __init__(self, app: ASGIApp, service: Service, token: str | None) -> None:
        self._app, self._service, self._token = app, service, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refused = refusal(Headers(scope=scope), self._token)
        handler = self._app if refused is None else _failure(self._service, *refused)
        await handler(scope, receive, send)


def _add_error_answers(app: FastAPI, service: Service) -> None:
    async def answer(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            hint = ". /openapi.json lists the routes." if error.status_code in (404, 405) else ""
            return _failure(service, error.status_code, error.detail + hint)
        if isinstance(error, RequestValidationError):
            causes = (f"{item['loc'][-1]}: {item['msg']}" for item in error.errors())
            return _failure(service, 422, "; ".join(causes))
        code = {StoreError: 503, ClientDisconnect: 400}.get(type(error), 422)
        return _failure(service, code, str(error) or "The request was cut off.")

    for kind in (HTTPException, RequestValidationError, InputError, StoreError, ClientDisconnect):
        app.add_exception_handler(kind, answer)


async def _body(request: Request) -> bytes:
    # No other site's page can send this type without the browser asking us first.
    if request.headers.get("content-type", "").split(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "Send JSON, with 'Content-Type: application/json'.")
    too_large = HTTPException(413, f"The body is over the limit of {MOST_BYTES:,} bytes.")
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BYTES:
            raise too_large
    return bytes(body)


def _add_readings(app: FastAPI, service: Service) -> None:
    def store(body: bytes) -> Response:
        message = service.parser.parse(body)
        unknown = list(dict.fromkeys(message.unknown_tags))[:_MOST_NAMED]
        if unknown and len(message.unknown_tags) == len(message.readings):
            raise InputError(
                f"No tag is known: {', '.join(map(shown, unknown))}. A tag is "
                f"{', '.join(quantity_names(per_node=False))} or "
                "<node>.<quantity> for a node of this service, or a name from its mapping."
            )
        tally = service.accept([message])
        named = [answers.printable(tag) for tag in unknown]
        return _json({outcome: tally[outcome] for outcome in OUTCOMES} | {"unknown_tags": named})

    @app.post("/v1/readings", **openapi.POST_READINGS)
    async def send_readings(request: Request) -> Response:
        """Store readings. The answer comes once they are on the disk; it is safe to send again."""
        return await run_in_threadpool(store, await _body(request))

    @app.get("/v1/readings", **openapi.GET_READINGS)
    def get_readings(
        sensor: Annotated[list[str], Query(max_length=100, description="A column; repeats.")],
        rows: Annotated[int, Query(ge=1, le=answers.MOST_ROWS)] = 96,
    ) -> Response:
        """The latest closed rows, as the predictor was given them."""
        return _json(answers.readings(service.store, service.clock, sensor, rows))


def _add_forecasts(app: FastAPI, service: Service) -> None:
    def latest_view() -> View:
        if (view := service.follower.view) is None:
            raise HTTPException(503, "There is no forecast yet. /v1/health says why.")
        return view

    def no_model() -> HTTPException:
        return HTTPException(503, "There is no model yet. /v1/health says why.")

    @app.get("/v1/forecast", **openapi.FORECAST)
    def get_forecast(sensor: Sensors = None) -> Response:
        """The forecast from the latest row, with its 90 % interval."""
        return _json(answers.latest_forecast(latest_view(), service.clock, sensor))

    def answer_plan(body: bytes, sensors: Sequence[str] | None) -> Response:
        plan_c = read_plan(body, service.setup.sources)
        view = latest_view()
        if view.outlook.model is None:
            raise no_model()
        return _json(answers.what_if(view, service.clock, plan_c, sensors))

    @app.post("/v1/what-if", **openapi.WHAT_IF)
    async def what_if(request: Request, sensor: Sensors = None) -> Response:
        """The forecast if the sources follow this plan. It changes nothing."""
        return await run_in_threadpool(answer_plan, await _body(request), sensor)

    @app.get("/v1/model", **openapi.MODEL)
    def get_model() -> Response:
        """The model in use, as a model file."""
        view = service.follower.view
        if (model := service.setup.model if view is None else view.model) is None:
            raise no_model()
        return _json(model.to_dict())


def _add_heat(app: FastAPI, service: Service) -> None:
    @app.post("/v1/weather", **openapi.WEATHER)
    async def send_weather(request: Request) -> Response:
        """Store a weather forecast with its time of issue. It counts from the next row to close."""
        return _json(await run_in_threadpool(service.accept_weather, await _body(request)))

    @app.get("/v1/heat-forecast", **openapi.HEAT_FORECAST)
    def get_heat_forecast(sensor: Sensors = None) -> Response:
        """The forecast of heat from the latest row, with its 90 % interval."""
        if (view := service.follower.heat_view) is None:
            raise HTTPException(503, "There is no forecast of heat, as no row has shown any yet.")
        return _json(answers.heat_forecast(view, service.clock, sensor))


def _add_advice(app: FastAPI, service: Service) -> None:
    @app.get("/v1/advice", **openapi.ADVICE)
    def get_advice() -> Response:
        """The coolest safe supply, or else the operator's curve and why. It only advises."""
        if service.advisor is None:
            raise HTTPException(503, "There is no advice, as the service's file has no [advice].")
        if (answer := service.advisor.answer) is None:
            raise HTTPException(503, "There is no advice yet.")
        return _json(answer)


def _add_monitoring(app: FastAPI, service: Service) -> None:
    @app.get("/v1/health", **openapi.HEALTH)
    def get_health() -> Response:
        """The state of the service, its model and each sensor. 503 while it cannot store."""
        health = status.health(service)
        return _json(health, 503 if health["status"] == "failing" else 200)

    @app.get("/metrics", response_class=openapi.Text)
    def get_metrics() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(status.metrics(service), media_type="text/plain; version=0.0.4")

    html = cache(lambda: page.html(service.setup))

    @app.get("/", include_in_schema=False)
    def get_page() -> Response:
        return Response(html(), media_type="text/html")

    @app.get("/page-state", include_in_schema=False)
    def get_page_state(sensor: str = "") -> Response:
        return _json(page.state(service, sensor))
