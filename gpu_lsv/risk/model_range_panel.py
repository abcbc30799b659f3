"""The models that a price is set beside: the built-in panel, or a user's."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from gpu_lsv.atomic import PathLike
from gpu_lsv.dynamics.by_expiry import Parameter, require_parameter
from gpu_lsv.dynamics.factor import BuiltinFactor, Factor, UserFactor
from gpu_lsv.dynamics.heston import Heston
from gpu_lsv.errors import InputError, match_word, naming, require_number
from gpu_lsv.market.surfaces.surface import Surface
from gpu_lsv.model.default_factors import DEFAULTS, default_factor, factor_for, parameter_names
from gpu_lsv.readers.toml_file import keys_among, plain_value, read_toml

Panel = Mapping[str, Factor | tuple[Factor, Parameter]] | PathLike
"""By name: a factor, or a factor with its mixing. Or the file that lists them."""
LOCAL_VOL = "local-vol"
_CONSTANT = Heston(v0=0.04, kappa=1, theta=0.04, vol_of_vol=0, rho=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Member:
    """One model. A `factor` that is a name gets what `params` leave out as `calibrate` gives it."""

    name: str
    factor: Factor | str
    params: dict[str, float] = field(default_factory=dict)
    mixing: Parameter = 1.0
    is_optional: bool = False
    """Whether it is left out, with a warning, where it does not suit the model."""

    def factor_for(self, surface: Surface) -> Factor:
        """Its factor on one asset."""
        if isinstance(self.factor, str):
            return factor_for(self.factor, self.params, surface)[0]
        return self.factor


def members_of(panel: Panel | None) -> list[Member]:
    """The panel's models. By default they are local vol and each factor at its defaults."""
    if panel is None:
        factors = [Member(name=name, factor=name, is_optional=True) for name in DEFAULTS]
        return [Member(name=LOCAL_VOL, factor=_CONSTANT, mixing=0.0), *factors]
    if isinstance(panel, str | os.PathLike):
        return _read(panel)
    if not isinstance(panel, Mapping) or not panel:
        raise InputError(f"panel is {panel!r}; give factors by name, or a file of them.")
    members = []
    for name, given in panel.items():
        factor, mixing = given if isinstance(given, tuple) and len(given) == 2 else (given, 1.0)
        if not isinstance(factor, BuiltinFactor | UserFactor):
            raise InputError(
                f"The panel's {name} is {given!r}; give a factor, or (factor, mixing)."
            )
        mixing = require_parameter(f"The mixing of {name}", mixing, at_least=0, at_most=1)
        members.append(Member(name=str(name), factor=factor, mixing=mixing))
    return members


def _read(path: PathLike) -> list[Member]:
    document = read_toml(path, "Give a panel with a [[model]] for each factor")
    tables, members = document.get("model"), dict[str, Member]()
    if set(document) != {"model"} or not isinstance(tables, list) or not tables:
        found = f"has {', '.join(document)}" if document else "is empty"
        raise InputError(f"{os.fspath(path)} {found}; begin each model with a line [[model]].")
    for number, table in enumerate(tables, 1):
        with naming(f"{path}: Model {number}"):
            member = _member(table)
            if member.name in members:
                raise InputError(f"an earlier one is named {member.name!r}; give each a name.")
        members[member.name] = member
    return list(members.values())


def _member(table: object) -> Member:
    kinds = (LOCAL_VOL, *DEFAULTS)
    if not isinstance(table, dict) or not isinstance(table.get("factor"), str):
        raise InputError(f'it names no factor; write factor = "..." with {", ".join(kinds)}.')
    kind = match_word("factor is", table["factor"], kinds)
    names = ["name", "factor", *([] if kind == LOCAL_VOL else ["mixing", *parameter_names(kind)])]
    given = keys_among(table, names)
    name = str(given.pop("name", kind))
    if kind == LOCAL_VOL:
        return Member(name=name, factor=_CONSTANT, mixing=0.0)
    given = plain_value("A parameter", given)
    mixing = require_number("mixing", given.pop("mixing", 1.0), at_least=0, at_most=1)
    params = {key: require_number(key, value) for key, value in given.items() if key != "factor"}
    default_factor(kind, params)  # refuses a bad value before any long work
    return Member(name=name, factor=kind, params=params, mixing=mixing)
