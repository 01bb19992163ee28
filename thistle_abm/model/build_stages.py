"""From the stage tables of a model file to stages, in the order in which they act."""

import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from projection import SizeMesh
from thistle_abm.errors import InputError, unknown
from thistle_abm.model.attack import DISTRIBUTIONS, Attack, NegativeBinomial, Poisson
from thistle_abm.model.eggs import Eggs, Laying
from thistle_abm.model.names import Namespace
from thistle_abm.model.rates import NOT_NEGATIVE, POSITIVE, PROBABILITY
from thistle_abm.model.schema import AttackTable, FateTable, ModelTable, SeedsTable, StageTable
from thistle_abm.model.sizes import FORMS, NewSize, setting_domains
from thistle_abm.model.stages import FOCAL, Fate, SeedOutput, Stage, is_named_as_seeds

_MOST_CLASSES = 2000
_EGG_SETTINGS = {"weight": NOT_NEGATIVE, "clumping": POSITIVE, "survival": PROBABILITY}
_EGG_KEYS = "by", "to", "per", "dispersal"
_SAME_SIZE = "normal", {"mean": "size"}


def build_stages(model: ModelTable, names: Namespace) -> dict[str, Stage]:
    """Parse and cross-check every stage."""
    _check_references(model, names.origin)
    feeders = {
        name: [other for other, table in model.stages.items() if name in _targets(table)]
        for name, stage in model.stages.items()
        if stage.within_year
    }
    flow = _ordered(
        model,
        feeders,
        f"{names.origin}: stages: these within-year stages form a cycle: {{}}. "
        "Make one of them a census stage, or remove a fate.",
    )
    meshes = _meshes(model, names, flow, feeders)
    sown = {s.to for stage in model.stages.values() for s in stage.seeds if not s.clonal}
    stages = {name: _stage(name, model, names, meshes, name in sown) for name in model.stages}
    classes = sum(stage.classes for stage in stages.values() if not stage.within_year)
    if classes > _MOST_CLASSES:
        raise InputError(
            f"{names.origin}: stages: the projection matrix would have {classes} rows, and the "
            f"limit is {_MOST_CLASSES}. Use fewer stages or a smaller 'mesh'."
        )
    # A stage that feels a density must wait until everyone counted in it has arrived.
    waits = {name: list(feeders.get(name, [])) for name in stages}
    for label, density in model.densities.items():
        sources = [source for counted in density.stages for source in feeders.get(counted, [])]
        for name, stage in stages.items():
            waits[name] += sources if label in stage.inputs else []
    order = _ordered(
        model,
        waits,
        f"{names.origin}: densities: a stage feels the density of a within-year stage that cannot "
        "be counted until it has acted ({}). Count an earlier stage, or move the effect later.",
    )
    # An insect lays when all its hosts have arrived, and they act once it has.
    for insect, stage in stages.items():
        if stage.lays:
            hosts = [n for n, host in stages.items() if any(e.by == insect for e in host.eggs)]
            for host in hosts:
                waits[insect] += feeders.get(host, [])
                waits[host].append(insect)
            order = _ordered(
                model,
                waits,
                f"{stage.place}.lays: it lays once a year on all its hosts, but this order cannot "
                "be kept: {}. Let the eggs become a later stage. For a host that comes later in "
                "the year, let the insect go on to a second, within-year stage that lays.",
            )
    return {name: stages[name] for name in order}


def _targets(stage: StageTable) -> list[str]:
    hatched = [attack.to for attack in stage.attack.values() if attack.to is not None]
    return [*stage.fates, *(seeds.to for seeds in stage.seeds), *hatched]


def _ordered(model: ModelTable, before: Mapping[str, list[str]], complaint: str) -> list[str]:
    sorter = TopologicalSorter({name: before.get(name, []) for name in model.stages})
    try:
        return list(sorter.static_order())
    except CycleError as error:
        raise InputError(" → ".join(error.args[1]).join(complaint.rsplit("{}", 1))) from None


def _check_references(model: ModelTable, origin: str) -> None:
    if all(stage.within_year for stage in model.stages.values()):
        raise InputError(f"{origin}: stages: all are within_year. At least one must be counted.")
    laying = {attack.by for stage in model.stages.values() for attack in stage.attack.values()}
    for name, stage in model.stages.items():
        place = f"{origin}: stages.{name}"
        if not name.strip() or not name.isprintable():
            raise InputError(f"{origin}: stages: the name {name!r} is blank or unprintable.")
        if stage.species is not None and not re.fullmatch(r"\w[\w .-]{0,59}", stage.species):
            raise InputError(
                f"{place}.species: {stage.species!r} will not do as a name. Use up to 60 letters, "
                "digits, spaces, dots and hyphens."
            )
        for target, fate in stage.fates.items():
            if target not in model.stages:
                raise unknown("stage", target, model.stages, f"{place}.fates")
            _check_kernel(fate.dispersal, model, f"{place}.fates.{target}")
        for label, attack in stage.attack.items():
            _check_attack(attack, model, f"{place}.attack.{label}")
        if stage.lays and name not in laying:
            raise InputError(
                f"{place}.lays: it has no host. Give a plant's stage a line such as "
                f'attack.eggs = {{ by = "{name}" }}.'
            )
        for seeds in stage.seeds:
            if seeds.to not in model.stages:
                raise unknown("stage", seeds.to, model.stages, f"{place}.seeds.to")
            entered = model.stages[seeds.to]
            if entered.size and not (seeds.size or entered.within_year):
                raise InputError(
                    f"{place}.seeds: {seeds.to!r} has a size, so say how large the offspring are. "
                    "Add size = { mean = ..., sd = ... }, in which 'size' is the parent's."
                )
            _check_kernel(seeds.dispersal, model, f"{place}.seeds")
    for name, density in model.densities.items():
        for counted in density.stages:
            if counted not in model.stages:
                raise unknown("stage", counted, model.stages, f"{origin}: densities.{name}.stages")


def _check_kernel(name: str | None, model: ModelTable, place: str) -> None:
    if name is not None and name not in model.dispersal:
        raise unknown("kernel", name, model.dispersal, f"{place}.dispersal")


def _check_attack(attack: AttackTable, model: ModelTable, place: str) -> None:
    if attack.by is None:
        if stray := [key for key in _EGG_KEYS if getattr(attack, key) is not None]:
            raise InputError(
                f"{place}.{stray[0]}: this is for the eggs of a living insect. Name the stage that "
                "lays them, as in by = \"weevil\", in place of 'distribution' and 'mean'."
            )
        if attack.distribution is None:
            raise InputError(f"{place}: the key 'distribution' is missing. Add it.")
        return
    if attack.distribution is not None or "mean" in attack.settings:
        raise InputError(
            f"{place}: with 'by', the insects present set the number of eggs. Remove "
            "'distribution' and 'mean'. The count is Poisson, or negative binomial with 'clumping'."
        )
    for key, stage in (("by", attack.by), ("to", attack.to)):
        if stage is not None and stage not in model.stages:
            if own := [name for name, each in model.stages.items() if each.species == stage]:
                raise InputError(
                    f"{place}.{key}: {stage!r} is a species. Name one of its stages: "
                    f"{', '.join(own)}."
                )
            raise unknown("stage", stage, model.stages, f"{place}.{key}")
    if model.stages[attack.by].lays is None:
        raise InputError(
            f"{place}.by: {attack.by!r} does not say how it finds hosts. Give that stage a line "
            "such as lays = { search = 0.5, within = 2 } or lays = { eggs = 100, within = 2 }."
        )
    if attack.to is None and (attack.per or attack.dispersal or "survival" in attack.settings):
        raise InputError(
            f"{place}: the key 'to' is missing. Name the stage that the eggs become. If they only "
            "do damage, remove 'survival', 'per' and 'dispersal'."
        )
    if attack.to is not None and model.stages[attack.to].size:
        raise InputError(
            f"{place}.to: {attack.to!r} has a size. Let the eggs become a within-year stage "
            "without one, whose fate gives the size."
        )
    _check_kernel(attack.dispersal, model, place)


def _meshes(
    model: ModelTable, names: Namespace, flow: list[str], feeders: Mapping[str, list[str]]
) -> dict[str, SizeMesh]:
    """Each stage's size limits.

    A within-year stage takes those of the stages that feed it, unless seeds without a size do.
    """
    meshes: dict[str, SizeMesh] = {}
    for name in flow:
        size = model.stages[name].size
        if size:
            try:
                meshes[name] = SizeMesh(size.limits[0], size.limits[1], size.mesh, size.outside)
            except ValueError as error:
                raise InputError(f"{names.origin}: stages.{name}.size: {error}.") from None
            continue
        inherited = {
            None
            if any(s.to == name and not s.size for s in model.stages[feeder].seeds)
            or any(attack.to == name for attack in model.stages[feeder].attack.values())
            else meshes.get(feeder)
            for feeder in feeders.get(name, [])
        }
        if len(inherited) == 1 and (mesh := inherited.pop()):
            meshes[name] = mesh
    return meshes


def _stage(
    name: str, model: ModelTable, names: Namespace, meshes: Mapping[str, SizeMesh], sown: bool
) -> Stage:
    """One stage. It is `sown` if offspring that are not clonal enter it."""
    table, path = model.stages[name], f"stages.{name}"
    before = names.environment | ({"size"} if name in meshes else set())
    after = before | set(table.attack)
    attacks: dict[str, Attack] = {}
    eggs = []
    for label, attack in table.attack.items():
        where = f"{path}.attack.{label}"
        if attack.by is not None:
            attacks[label], laid = _eggs(label, attack, where, names, after)
            eggs.append(laid)
            continue
        if attack.distribution not in DISTRIBUTIONS:
            raise unknown(
                "distribution", attack.distribution, DISTRIBUTIONS, f"{names.origin}: {where}"
            )
        form = DISTRIBUTIONS[attack.distribution]
        attacks[label] = form(**names.settings(attack.settings, where, form.domains, before))
    seeds = tuple(
        SeedOutput(
            output.to,
            names.rate(output.mean, f"{path}.seeds.mean", NOT_NEGATIVE, after),
            None
            if output.clumping is None
            else names.rate(output.clumping, f"{path}.seeds.clumping", POSITIVE, after),
            output.dispersal,
            _new_size(output, f"{path}.seeds", meshes.get(output.to), names, after),
            output.clonal,
        )
        for output in table.seeds
    )
    fates = tuple(
        Fate(
            target,
            names.rate(fate.probability, f"{path}.fates.{target}", PROBABILITY, after),
            _new_size(fate, f"{path}.fates.{target}", meshes.get(target), names, after),
            fate.dispersal,
        )
        for target, fate in table.fates.items()
    )
    is_seed = sown and (table.within_year or name not in meshes)
    is_seed |= is_named_as_seeds(name)
    flowers = any(not output.clonal for output in seeds)
    kind = table.kind or ("flowering" if flowers else "seed" if is_seed else "rosette")
    place = f"{names.origin}: {path}"
    species = table.species or FOCAL
    if species == model.species and any(stage.species is None for stage in model.stages.values()):
        species = FOCAL
    lays = None
    if table.lays:
        search, load = (
            None
            if text is None
            else names.rate(text, f"{path}.lays.{key}", NOT_NEGATIVE, names.yearly)
            for key, text in (("search", table.lays.search), ("eggs", table.lays.eggs))
        )
        lays = Laying(table.lays.within, search, load)
    mesh = meshes.get(name)
    return Stage(
        name, kind, table.within_year, mesh, attacks, seeds, fates, place, species, lays, (*eggs,)
    )


def _eggs(
    label: str, table: AttackTable, path: str, names: Namespace, allowed: frozenset[str]
) -> tuple[Attack, Eggs]:
    """The draw of the eggs that an insect lays on a host, and what becomes of them."""
    given = {"weight": "1", "survival": "1"} | table.settings
    rates = names.settings(given, path, _EGG_SETTINGS, allowed, [*_EGG_SETTINGS, *_EGG_KEYS])
    names.rate(given["weight"], f"{path}.weight", NOT_NEGATIVE, names.yearly | {"size"})
    per_host = table.per == "host"
    eggs = Eggs(
        label,
        str(table.by),
        rates["weight"],
        table.to,
        rates["survival"],
        per_host,
        table.dispersal,
    )
    if "clumping" not in given:
        return Poisson(eggs.mean), eggs
    before = names.environment | {"size"}
    clumping = names.rate(given["clumping"], f"{path}.clumping", POSITIVE, before)
    return NegativeBinomial(eggs.mean, clumping), eggs


def _new_size(
    step: FateTable | SeedsTable,
    path: str,
    mesh: SizeMesh | None,
    names: Namespace,
    allowed: frozenset[str],
) -> NewSize | None:
    place = f"{names.origin}: {path}"
    if mesh is None:
        if step.size:
            raise InputError(
                f"{place}.size: the stage that this leads to has no size. "
                "Give that stage a 'size' table with 'limits', or remove this one."
            )
        return None
    if step.size is None and "size" not in allowed:
        raise InputError(
            f"{place}: this leads from a stage without size to one with it. "
            f"Write {{ {'probability' if isinstance(step, FateTable) else 'mean'} = ..., "
            "size = { mean = ..., sd = ... } }."
        )
    name, given = (step.size.distribution, step.size.settings) if step.size else _SAME_SIZE
    if name not in FORMS:
        raise unknown("distribution", name, FORMS, f"{place}.size.distribution")
    if name == "normal" and {"sd", "variance"} <= given.keys():
        raise InputError(f"{place}.size: has both 'sd' and 'variance'. Give one.")
    domains = setting_domains(name, given)
    settings = names.settings(given, f"{path}.size", domains, allowed, [*domains, "distribution"])
    if not any(given.keys() - {"shift"} == set(form.split()) for form in FORMS[name]):
        forms = " or ".join(f"({', '.join(form.split())})" for form in FORMS[name])
        raise InputError(
            f"{place}.size: the {name} distribution needs {forms}, but has ({', '.join(given)})."
        )
    return NewSize(name, settings, mesh)
