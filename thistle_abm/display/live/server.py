"""Serving the live app, to this computer only."""

import os
import socket
import sys
import warnings
import webbrowser
from collections.abc import Awaitable, Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from thistle_abm.display.live.choices import OPENING, Choices
from thistle_abm.errors import InputError, check_number
from thistle_abm.model.model_file import values_to_set

_LOOPBACK = "127.0.0.1"
_ASSETS = "/_solara/cdn/"
_POLICY = b"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"

Application = Callable[[Any, Any, Any], Awaitable[None]]


def serve_app(
    model: str | os.PathLike[str] = "platte-thistle",
    scenarios: str | Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    *,
    port: int = 0,
    browser: bool = True,
) -> None:
    """Serve the live app on 127.0.0.1 until interrupted. It needs the `app` extra.

    Args:
        model: The model to begin with: a built-in name, or the path of a model file.
        scenarios: Scenarios to begin with.
        set: Parameter values to begin with.
        port: From 1 to 65,535, or 0 for any that is free.
        browser: Whether to open the app in the browser.

    Raises:
        InputError: If the model is wrong, the port is taken, or the extra is not installed.
    """
    names = (scenarios,) if isinstance(scenarios, str) else tuple(scenarios)
    choices = Choices(os.fspath(model), names, tuple(values_to_set(set).items()))
    choices.load()
    check_number("port", port, 0, 65535, whole=True)
    if not all(find_spec(package) for package in ("solara", "uvicorn")):
        raise InputError("The live app needs the app extra: pip install 'thistle-abm[app]'.")
    import uvicorn

    try:
        listener = socket.create_server((_LOOPBACK, int(port)))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"port {port}: {reason}. Choose another, or leave it out.") from None
    with listener:
        OPENING.append(choices)
        port = listener.getsockname()[1]
        server = uvicorn.Server(uvicorn.Config(_solara(port), log_level="warning"))
        address = f"http://{_LOOPBACK}:{port}"
        print(f"The app is at {address}. Press Ctrl+C to stop it.", file=sys.stderr, flush=True)
        if browser:
            webbrowser.open(address)
        server.run([listener])


def _solara(port: int) -> Application:
    os.environ["SOLARA_APP"] = "thistle_abm.display.live.page"
    import solara.server.settings as settings
    import solara.settings

    # Left to itself, Solara reports its use to a third party.
    settings.telemetry.mixpanel_enable = False
    settings.main.mode = "production"
    settings.theme.show_banner, settings.theme.loader = False, "plain"
    warnings.filterwarnings("ignore", "Cookies with samesite")  # Loopback has no https.
    solara.settings.assets.proxy = True
    assets = Path(settings.assets.proxy_cache_dir)
    if not (assets / "@widgetti").is_dir():
        raise InputError("The live app needs Solara's assets: pip install 'thistle-abm[app]'.")
    from solara.server.starlette import app

    return local_only(app, port, assets)


def local_only(application: Application, port: int, assets: Path) -> Application:
    """Refuse other sites' pages, which a browser lets reach loopback, and fetch nothing.

    Solara would download any script that is not among its `assets`.
    """
    hosts = [f"{name}:{port}".removesuffix(":80").encode() for name in (_LOOPBACK, "localhost")]
    origins = [None, *(b"http://" + host for host in hosts)]

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        async def with_policy(message: Any) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"content-security-policy", _POLICY)]
            await send(message)

        headers, path = dict(scope.get("headers", ())), scope.get("path", "")
        ours = headers.get(b"host") in hosts and headers.get(b"origin") in origins
        absent = path.startswith(_ASSETS) and not (assets / path.removeprefix(_ASSETS)).is_file()
        if scope["type"] == "lifespan" or (ours and not absent):
            await application(scope, receive, with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": 404 if ours else 403})
            await send({"type": "http.response.body"})

    return guarded
