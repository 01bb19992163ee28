"""`thistle project`."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer

import thistle_abm
from thistle_abm.cli import options
from thistle_abm.cli.options import option, switch


def project(
    model: options.Model,
    scenario: options.Scenarios = None,
    values: options.Values = None,
    draws: options.Draws = 10_000,
    repeats: Annotated[int, option("N", "Samples to take the median of; 1000 by default.")] = 1_000,
    seed: options.Seed = 1,
    spread: Annotated[bool, typer.Option(help="Work out the wave speed.")] = True,
    wave_elasticity: Annotated[bool, switch("--wave-elasticity", "Elasticities of c*.")] = False,
    equilibrium: Annotated[bool, switch("--equilibrium", "Where crowding stops growth.")] = False,
    stochastic: Annotated[bool, switch("--stochastic", "Growth in varying weather.")] = False,
    ess: Annotated[
        str | None, option("NAME[=LOW:HIGH]", "The evolutionarily stable value of a parameter.")
    ] = None,
    versus: Annotated[
        str | None,
        option(
            "SCENARIOS", "Split the difference from these, joined by commas, or from 'default'."
        ),
    ] = None,
    json: options.Json = False,
) -> None:
    """Project a model: λ, structure, elasticities, life history and wave speed."""
    from thistle_abm.analysis.tables import Attempts, plain

    cycle = thistle_abm.load_model(model, scenario or (), options.named_numbers("--set", values))
    sampling: dict[str, Any] = {"draws": draws, "repeats": repeats, "seed": seed}
    result = thistle_abm.project(cycle, spread=spread, **sampling)
    asked: dict[str, Callable[[], object]] = {}
    if wave_elasticity:
        asked["wave_elasticity"] = partial(thistle_abm.wave_elasticity, cycle, **sampling)
    if equilibrium:
        asked["equilibrium"] = partial(thistle_abm.equilibrium, cycle)
    if stochastic:
        asked["stochastic_growth"] = partial(thistle_abm.stochastic_growth, cycle, seed=seed)
    if ess is not None:
        name, bounds = options.named_range("--ess", ess)
        search = partial(thistle_abm.stable_strategy, parameter=name, bounds=bounds)
        asked["stable_strategy"] = partial(search, cycle)
    if versus is not None:
        names = [name.strip() for name in versus.split(",") if name.strip() != "default"]
        compare = partial(thistle_abm.ltre, cycle, thistle_abm.load_model(model, names), **sampling)
        asked["ltre"] = compare
        asked |= {"ltre_speed": partial(compare, outcome="speed")} if result.wave_speed else {}
    attempt = Attempts()
    further = {name: attempt(name, analysis) for name, analysis in asked.items()}
    if json:
        undefined = {"undefined": {**result.undefined, **attempt.undefined}}
        options.print_json(result.to_dict() | plain(further) | undefined)
    else:
        from thistle_abm.display import analysis_text, terminal

        terminal.show_projection(result)
        for name, found in further.items():
            if found is not None:
                terminal.say()
                getattr(analysis_text, f"show_{name.removesuffix('_speed')}")(found)
        terminal.show_undefined(attempt.undefined)
    more = [w for found in further.values() for w in getattr(found, "warnings", ())]
    options.warn(dict.fromkeys([*result.warnings, *more]))
