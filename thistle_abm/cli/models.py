"""`thistle models`."""

from typing import Annotated

import typer

from thistle_abm.cli.options import Json, print_json


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The model to print.")
    ] = None,
    json: Json = False,
) -> None:
    """List the built-in models, or print one as a file to edit."""
    from thistle_abm.model.model_file import model_text, parse_toml

    if name is None:
        from thistle_abm.api import list_models
        from thistle_abm.display.terminal import show_models

        listed = list_models()
        if json:
            print_json({"models": listed.reset_index().to_dict("records")})
        else:
            show_models(listed)
    elif json:
        print_json(parse_toml(model_text(name), name))
    else:
        print(model_text(name), end="")
