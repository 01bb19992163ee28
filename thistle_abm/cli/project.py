"""`thistle project`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import thistle_abm
from thistle_abm import own_process
from thistle_abm.cli import matrix_options, options
from thistle_abm.cli.options import option, switch


def project(
    models: matrix_options.Models = None,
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
    survival: matrix_options.Survival = None,
    fertility: matrix_options.Fertility = None,
    clonal: matrix_options.Clonal = None,
    fertile: matrix_options.Fertile = None,
    newborn: matrix_options.Newborn = None,
    dispersal: matrix_options.Dispersal = None,
    step: matrix_options.Step = None,
    transpose: matrix_options.Transpose = False,
    cap_survival: matrix_options.CapSurvival = False,
    out: Annotated[Path | None, option("MODEL.toml", "Write the matrix as a model file.")] = None,
    overwrite: Annotated[bool, switch("--overwrite", "Replace that file.")] = False,
    json: options.Json = False,
) -> None:
    """Give the matrix projection of a model: λ, structure, elasticities and c*.

    It has no map and no crowding. λ is the factor by which the population multiplies each year, and
    c* is the long-run speed of its front. MODEL may also be your own matrix. With several species,
    it also gives each one's growth and speed when rare among the others.
    """
    from thistle_abm.model.life_cycle import LifeCycle
    from thistle_abm.readers.experiment_model import model_to_analyse
    from thistle_abm.theory.labels import UndefinedReasons, plain

    settings = options.named_numbers("--set", values)
    matrix_arguments = {
        "survival": survival,
        "fertility": fertility,
        "clonal": clonal,
        "fertile": fertile,
        "newborn": newborn,
        "dispersal": matrix_options.kernel(dispersal),
        "step": matrix_options.step(step),
        "transpose": transpose,
        "cap_survival": cap_survival,
    }
    model_arguments: dict[str, object] = {
        "scenario": scenario,
        "set": values,
        "equilibrium": equilibrium,
    }
    model_arguments |= {"ess": ess, "versus": versus}
    matrix = matrix_options.matrix_model(models or [], matrix_arguments, model_arguments, out)
    model = matrix or model_to_analyse((models or [])[0], scenario or (), settings)
    own_process.resume_collecting()
    sampling: dict[str, Any] = {"draws": draws, "repeats": repeats, "seed": seed}
    result = thistle_abm.project(model, spread=spread, **sampling)
    cycle = model if isinstance(model, LifeCycle) else result.model
    if matrix and wave_elasticity:
        cycle = matrix.to_model()
    yearly = matrix.yearly_growth if matrix and len(matrix.matrices) > 1 else None
    asked: dict[str, Callable[[], object]] = {}
    if wave_elasticity:
        asked["wave_elasticity"] = partial(thistle_abm.wave_elasticity, cycle, **sampling)
    if equilibrium:
        asked["equilibrium"] = partial(thistle_abm.equilibrium, cycle)
    if stochastic or yearly is not None:
        asked["stochastic_growth"] = partial(thistle_abm.stochastic_growth, model, seed=seed)
    if ess is not None:
        name, bounds = options.named_range("--ess", ess)
        search = partial(thistle_abm.stable_strategy, parameter=name, bounds=bounds)
        asked["stable_strategy"] = partial(search, cycle)
    if cycle.traits:
        asked["traits"] = partial(thistle_abm.project_traits, cycle)
    if versus is not None:
        names = [name.strip() for name in versus.split(",") if name.strip() != "default"]
        reference = model_to_analyse((models or [])[0], names)
        compare = partial(thistle_abm.ltre, cycle, reference, **sampling)
        asked["ltre"] = compare
        if result.wave_speed:
            asked["ltre_speed"] = partial(compare, outcome="speed")
    reasons = UndefinedReasons()
    further = {name: reasons.attempt(name, analysis) for name, analysis in asked.items()}
    if selected := [name for name in cycle.traits if name in cycle.demographic_inputs]:
        from thistle_abm.theory.evolution import trait_strategy

        further["trait_strategies"] = {
            name: reasons.attempt(f"stable strategy of {name}", trait_strategy, cycle, name)
            for name in selected
        }
    if yearly is not None:
        further = {"yearly_lambda": yearly, **further}
    if matrix and out:
        matrix.write(out, overwrite=overwrite)
    if json:
        shown = result.to_dict() | plain(further)
        if isinstance(traits := further.get("traits"), thistle_abm.TraitProjection):
            shown["traits"] = traits.to_dict()
        options.print_json(shown | {"undefined": {**result.undefined, **reasons.by_quantity}})
    else:
        from thistle_abm.display import analysis_text, terminal

        terminal.show_projection(result)
        for name, found in further.items():
            if found is not None:
                terminal.say()
                analysis_text.show_analysis(name, found)
        terminal.show_undefined(reasons.by_quantity)
        if out:
            print(f"\nModel file: {out}")
    more = [w for found in further.values() for w in getattr(found, "warnings", ())]
    if out and dispersal is None:
        more.append(
            f"No dispersal was named, so in {out} no seed moves. Edit its [dispersal.seeds], or "
            "add an option such as --dispersal exponential:mean=2."
        )
    options.warn(dict.fromkeys([*result.warnings, *more]))
