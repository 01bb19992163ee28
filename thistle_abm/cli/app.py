"""`thistle app`."""

from contextlib import suppress
from typing import Annotated

import thistle_abm
from thistle_abm.cli import options
from thistle_abm.cli.options import option, switch


def live_app(
    model: options.Model = "platte-thistle",
    scenario: options.Scenarios = None,
    values: options.Values = None,
    port: Annotated[int, option("N", "The port on 127.0.0.1; any that is free.")] = 0,
    no_browser: Annotated[bool, switch("--no-browser", "Only print the address.")] = False,
) -> None:
    """Step Mesa's agents in the browser, and move sliders to see λ and c* change."""
    changed = options.named_numbers("--set", values)
    with suppress(KeyboardInterrupt):
        thistle_abm.serve_app(model, scenario or (), changed, port=port, browser=not no_browser)
