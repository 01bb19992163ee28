"""`thistle project`."""

from typing import Annotated

import typer

from thistle_abm.cli import options


def project(
    model: options.Model,
    scenario: options.Scenarios = None,
    values: options.Values = None,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Seeds in each sample of a fat-tailed kernel.")
    ] = 10_000,
    repeats: Annotated[
        int, typer.Option(metavar="N", help="How many such samples to take the median of.")
    ] = 1_000,
    seed: options.Seed = 1,
    spread: Annotated[bool, typer.Option(help="Work out the wave speed.")] = True,
    json: options.Json = False,
) -> None:
    """Project a model: λ, structure, elasticities and wave speed."""
    import thistle_abm

    result = thistle_abm.project(
        model,
        scenario or (),
        options.named_numbers("--set", values),
        spread=spread,
        draws=draws,
        repeats=repeats,
        seed=seed,
    )
    if json:
        options.print_json(result.to_dict())
    else:
        from thistle_abm.display.terminal import show_projection

        show_projection(result)
    options.warn(result.warnings)
