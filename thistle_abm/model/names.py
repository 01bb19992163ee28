"""The names that a model declares, and what each part of the file may use."""

import keyword
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import replace
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter

from thistle_abm.errors import InputError, unknown
from thistle_abm.model.expressions import RESERVED, Expression, names_in, parse
from thistle_abm.model.rates import Domain, Rate
from thistle_abm.model.schema import ModelTable, check_keys


class Namespace:
    """Turns the formulas of one model into rates, refusing names that do not apply."""

    def __init__(self, model: ModelTable, origin: str) -> None:
        self.origin = origin
        self._sections: dict[str, str] = {"size": "size"}
        self._declare("parameters", [n for n in model.parameters if n not in model.traits])
        self._declare("traits", model.traits)
        for name in sorted(model.traits.keys() - model.parameters.keys() - model.drivers.keys()):
            lowered = {each.lower(): each for each in model.parameters}
            hint = get_close_matches(name.lower(), lowered, 1)
            raise InputError(
                f"{origin}: traits.{name}: give it a 'mean', or name it after a parameter"
                + (f", such as {lowered[hint[0]]!r}." if hint else ".")
            )
        for name, parameter in model.parameters.items():
            for other in sorted(parameter.correlation):
                if other == name or other not in model.parameters:
                    others = [each for each in model.parameters if each != name]
                    place = f"{origin}: parameters.{name}.correlation"
                    raise unknown("parameter", other, others, place)
        self._declare("drivers", model.drivers, may_replace="parameters")
        self._declare("densities", model.densities)
        for name, stage in model.stages.items():
            self._declare("attack", stage.attack, "attack", f"stages.{name}.attack")
        self._variables = dict.fromkeys(self._sections)
        self._declare("rates", model.rates)
        self.constants = frozenset(model.parameters) - {*model.drivers, *model.traits}
        self.parental = self.constants | {"size", *model.traits}  # what a kernel may use
        self.yearly = frozenset([*model.parameters, *model.drivers])
        self.environment = self.yearly.union(model.densities)
        self.rates: dict[str, Expression] = {}
        for name in self._rate_order(model.rates):
            rate = parse(model.rates[name], f"{origin}: rates.{name}", self._variables, self.rates)
            if rate.depth >= 100:
                raise InputError(f"{origin}: rates.{name}: named rates nest too deeply. Simplify.")
            self.rates[name] = replace(rate, depth=rate.depth + 2)

    def _declare(
        self, section: str, names: Collection[str], may_replace: str = "", path: str = ""
    ) -> None:
        for name in names:
            place = f"{self.origin}: {path or section}.{name}"
            if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
                raise InputError(
                    f"{place}: a name in expressions takes only letters, digits and underscores, "
                    "and cannot begin with a digit. Rename it."
                )
            if keyword.iskeyword(name) or name in RESERVED or name == "size":
                raise InputError(f"{place}: {name!r} is a reserved word. Rename it.")
            if self._sections.get(name, may_replace) != may_replace:
                raise InputError(
                    f"{place}: the name is already used under {self._sections[name]}. Rename one."
                )
            self._sections[name] = section

    def _rate_order(self, rates: Mapping[str, str]) -> list[str]:
        needs = {
            name: sorted(names_in(text, f"{self.origin}: rates.{name}") & set(rates))
            for name, text in rates.items()
        }
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise InputError(
                f"{self.origin}: rates: these are defined by one another: "
                f"{' → '.join(error.args[1])}. Break the loop."
            ) from None

    def rate(self, text: str, path: str, domain: Domain, allowed: Collection[str]) -> Rate:
        """Parse the formula at `path`, which may depend only on the `allowed` names."""
        place = f"{self.origin}: {path}"
        expression = parse(text, place, self._variables, self.rates)
        if not expression.inputs:
            return Rate(expression, domain, place)
        for name in sorted(expression.inputs.difference(allowed)):
            if allowed is self.constants and self._sections[name] == "traits":
                cause = "a trait differs between individuals, and this must be the same for all"
            elif allowed is self.constants or allowed is self.parental:
                cause = "only parameters that stay the same from year to year can be used here"
                if allowed is self.parental:
                    cause += ", with the parent's size and traits"
            elif self._sections[name] == "densities" or ".lays." in path:
                cause = "only parameters, drivers and a host's own size can affect laying"
            elif name == "size":
                cause = (
                    "this stage has no size. Give it a 'size' table with 'limits'. Seeds that "
                    "enter a within-year stage with such a table have their parent's size"
                )
            else:
                cause = "an attack draw applies only to the seeds and fates of its own stage"
            raise InputError(f"{place}: depends on {name!r}, but {cause}.")
        traits = sorted(name for name in expression.inputs if self._sections[name] == "traits")
        remedy = (
            f" To keep {' and '.join(traits)} in range, use a trait's 'limits'." if traits else ""
        )
        return Rate(expression, domain, place, remedy)

    def settings(
        self,
        given: Mapping[str, str],
        path: str,
        domains: Mapping[str, Domain],
        allowed: Collection[str],
        optional: Collection[str] = (),
    ) -> dict[str, Rate]:
        """Parse the settings of a distribution or kernel, all of which it must know."""
        check_keys(given, [*domains, *optional], f"{self.origin}: {path}")
        for key in domains:
            if key not in given and key not in optional:
                raise InputError(f"{self.origin}: {path}: the key {key!r} is missing. Add it.")
        return {k: self.rate(text, f"{path}.{k}", domains[k], allowed) for k, text in given.items()}
