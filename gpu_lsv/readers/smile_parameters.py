"""A table of SVI, SSVI or SABR parameters, with a row for each expiry, as quotes of its smiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_lsv.arrays import Floats
from gpu_lsv.errors import InputError
from gpu_lsv.market.quotes import Quotes
from gpu_lsv.market.smile_formulas import jump_wings_svi, raw_svi, sabr_vol, ssvi
from gpu_lsv.readers.carry import choose_spot, curves_of, stated_spot
from gpu_lsv.readers.context import Context, Standing
from gpu_lsv.readers.matrix.edges import is_label, transpose
from gpu_lsv.readers.points import keep_one_market, live_expiries
from gpu_lsv.readers.tables import units
from gpu_lsv.readers.tables.evidence import compare_atm_vols
from gpu_lsv.readers.tables.expiries import EXPIRY_ROLES, expiry_column
from gpu_lsv.readers.tables.headers import key_of, role_of, unit_of
from gpu_lsv.readers.tables.locate import header_where
from gpu_lsv.readers.tables.sheets import Row
from gpu_lsv.readers.tables.table import Table
from gpu_lsv.spelling import Cell, spell

LAYOUT = "table of smile parameters"
# The strikes that stand for a smile, in at-the-money deviations. The put wing is the longer one.
_DEVIATIONS = np.arange(-14, 11) / 4
_SLOWEST_GROWTH = 0.25  # a power of time; even after a crash, total variance grows as its root
_STEEPEST_CONTANGO = 0.7  # the same of a year's variance: from 10% at a month to 24% at a year
_OTHER_NAMES = {
    "alpha": "α sigma0",
    "beta": "β",
    "rho": "ρ corr correlation",
    "nu": "ν volvol volofvol vov",
    "sigma": "σ sig",
    "theta": "θ atmtotalvariance totalvariance",
    "phi": "φ",
    "psi": "ψ",
    "eta": "η",
    "gamma": "γ",
    "lambda": "λ",
    "delta": "δ",
    "mu": "μ",
    "omega": "ω",
    "zeta": "ζ",
    "v": "vt",
    "p": "pt",
    "c": "ct",
    "vtilde": "vmin vtildet minvariance",
    "shift": "displacement",
    "atm": "atmvol atmiv atmvolatility sigmaatm",
}
_NAMES = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_POSITIVE = ("alpha", "theta", "omega", "zeta", "v", "lambda")
_NOT_NEGATIVE = ("b", "sigma", "nu", "phi", "eta", "p", "c", "vtilde", "beta", "gamma", "shift")


@dataclass(frozen=True)
class _Parameters:
    """A table's columns by parameter. Each, like `expiry` and `forward`, has shape (rows, 1)."""

    table: Table
    columns: dict[str, int]
    expiry: Floats
    forward: Floats

    def __getitem__(self, name: str) -> Floats:
        header = self.table.header
        twins = [repr(own) for own, one in zip(header, _names(header), strict=True) if one == name]
        if twins[1:]:
            raise InputError(f"{self.table.name} has {name} in {' and '.join(twins)}; keep one.")
        strip = self.table.column(self.columns[name])
        numbers = self.table.numbers(strip)
        if name == "atm":
            return units.read_vols(self.table, [numbers])[0]
        values = units.as_decimals(
            numbers, "percent" if unit_of(strip.name) == "percent" else "decimal"
        )
        strip.require((values > 0) | (name not in _POSITIVE), f"give {name} above 0")
        strip.require((values >= 0) | (name not in _NOT_NEGATIVE), f"give {name} of 0 or more")
        strip.require((np.abs(values) < 1) | (name != "rho"), "give rho between -1 and 1")
        strip.require((values <= 1) | (name not in ("beta", "gamma")), f"give {name} of 1 or less")
        return values[:, None]


def _raw_svi(given: _Parameters, k: Floats) -> Floats:
    question = "whether SVI gives the total variance or the variance of a year"
    shape = [given[name] for name in ("a", "b", "rho", "m", "sigma")]
    is_total = _growth(given.expiry, raw_svi(0 * given.expiry, *shape)) > _STEEPEST_CONTANGO
    standing: Standing = "usual" if is_total else "open"
    form = _form(given, question, "total-variance", "annual-variance", standing=standing)
    return raw_svi(k, *shape) * (given.expiry if form == "annual-variance" else 1)


def _natural_svi(given: _Parameters, k: Floats) -> Floats:
    return given["delta"] + ssvi(k - given["mu"], given["omega"], given["rho"], given["zeta"])


def _jump_wings(given: _Parameters, k: Floats) -> Floats:
    theta, least = (given[name] * given.expiry for name in ("v", "vtilde"))
    return jump_wings_svi(k, theta, given["psi"], given["p"], given["c"], least)


def _ssvi(given: _Parameters, k: Floats) -> Floats:
    theta = given["theta"] if "theta" in given.columns else given["atm"] ** 2 * given.expiry
    if "phi" in given.columns:
        phi = given["phi"]
    elif "psi" in given.columns:
        phi = given["psi"] / theta
    elif "lambda" in given.columns:
        decay = given["lambda"] * theta
        phi = (1 + np.expm1(-decay) / decay) / decay
    else:
        form = _form(given, "which power law gives phi", "bounded-power-law", "power-law")
        gamma = given["gamma"]
        phi = given["eta"] / theta**gamma / (1 + theta * (form != "power-law")) ** (1 - gamma)
    return ssvi(k, theta, given["rho"], phi)


def _sabr(given: _Parameters, k: Floats) -> Floats:
    if "shift" in given.columns:
        shift = given.table.column(given.columns["shift"])
        shift.require(
            given["shift"][:, 0] == 0, "a shifted SABR lets the spot fall below 0. Give vols"
        )
    shape = given["beta"], given["rho"], given["nu"]
    if "alpha" in given.columns:
        level = given["alpha"] * given.forward ** (given["beta"] - 1)
    else:
        level = atm = given["atm"]
        for _ in range(100):  # the vol at the money is nearly proportional to the level
            level = level * atm / sabr_vol(0 * atm, given.expiry, level, *shape)
    vol = sabr_vol(k, given.expiry, level, *shape)
    return np.sign(vol) * vol**2 * given.expiry


def _form(given: _Parameters, question: str, *forms: str, standing: Standing = "usual") -> str:
    form = given.table.context.assume("smile_form", question, *forms, standing=standing)
    if form not in forms:
        raise InputError(f"--smile-form is {form}; for this table give {' or '.join(forms)}.")
    return str(form)


# Each formula, and the sets of columns that will do for it.
_FORMULAS: dict[str, tuple[Callable[[_Parameters, Floats], Floats], list[str]]] = {
    "raw SVI": (_raw_svi, ["a b rho m sigma"]),
    "natural SVI": (_natural_svi, ["delta mu rho omega zeta"]),
    "jump-wings SVI": (_jump_wings, ["v psi p c vtilde"]),
    "SABR, by Hagan's lognormal formula": (_sabr, ["alpha beta rho nu", "atm beta rho nu"]),
    "SSVI": (
        _ssvi,
        [
            f"{level} rho {skew}"
            for level in ("theta", "atm")
            for skew in ("phi", "psi", "lambda", "eta gamma")
        ],
    ),
}


def _names(header: list[Cell]) -> list[str]:
    keys = (key_of(name) for name in header)
    bare = (key.removeprefix("ssvi").removeprefix("svi").removeprefix("sabr") for key in keys)
    names = [_NAMES.get(key, key) for key in bare]
    if "eta" in names and "gamma" not in names:  # beside eta, lambda is the power law's exponent
        return ["gamma" if name == "lambda" else name for name in names]
    return names


def _columns(header: list[Cell]) -> dict[str, int]:
    return {name: column for column, name in enumerate(_names(header))}


def _formula_of(columns: dict[str, int]) -> str | None:
    if {"strike", "bid"} & columns.keys():  # a chain has Greeks of the same names
        return None
    for name, (_, choices) in _FORMULAS.items():
        if any(set(names.split()) <= columns.keys() for names in choices):
            return name
    return None


parameter_header = header_where(lambda row: _formula_of(_columns(list(row))), LAYOUT)


def turned_parameter_header(head: list[Row]) -> tuple[int, str] | None:
    """The row of expiries of a table that names its parameters down the first column."""
    for index, (_, row) in enumerate(head):
        below = [cells[0] for _, cells in head[index + 1 :]]
        role, labels = role_of(row[0])[0], sum(map(is_label, row[1:]))
        is_edge = role in ("", *EXPIRY_ROLES) and labels > (role == "date")  # else it is a title
        if is_edge and _formula_of(_columns(below)):
            return index, LAYOUT
    return None


def turn_parameters_upright(table: Table) -> None:
    """Give the table a row for each expiry, if it has a column for each."""
    if not _formula_of(_columns(table.header)):
        corner = table.header[0]
        with_numbers = [
            column
            for column, name in enumerate(table.header)
            if column and (is_label(name) or any(spell(row[column]) for row in table.rows))
        ]
        transpose(table, 0, with_numbers)
        if role_of(corner)[0]:  # it may name a unit, as "days" does
            table.header[0] = corner
        elif any(role in EXPIRY_ROLES[:-1] for role, _ in table.roles[1:]):
            table.rename(0, "set aside")  # the columns are only numbered, or are named twice


def _growth(expiry: Floats, variance: Floats) -> float:
    """The power of time that leads from the first variance to the last; NaN for one expiry."""
    first, last = np.argmin(expiry), np.argmax(expiry)
    rise, run = (x.ravel()[last] / x.ravel()[first] for x in (variance, expiry))
    return float(np.log(rise) / np.log(run)) if run > 1 else np.nan


def _check_growth(context: Context, expiry: Floats, variance: Floats) -> None:
    """Total variance grows about as time does. A variance per year, read as a total, does not."""
    first, last = np.argmin(expiry), np.argmax(expiry)
    context.misfits["variance growing with time"] = 0.0
    if _growth(expiry, variance) < _SLOWEST_GROWTH:
        context.misfits["variance growing with time"] = np.inf
        context.warnings.append(
            f"The total variance at the money hardly grows, from {variance[first]:.3g} to "
            f"{variance[last]:.3g}. Check that the parameters are not those of a year's variance."
        )


def read_smile_parameters(table: Table) -> Quotes:
    """The vols of each row's smile at strikes around its forward."""
    context, columns = table.context, _columns(table.header)
    keep_one_market(table)
    expiry = live_expiries(table, _DEVIATIONS.size)
    rows = expiry_column(table)
    rows.require_once(expiry, "an earlier row has that expiry. Keep one")
    curves = curves_of(table, expiry, choose_spot(context, stated_spot(table)))
    given = _Parameters(table, columns, expiry[:, None], curves.forward(expiry)[:, None])
    name = str(_formula_of(columns))
    variance_at = _FORMULAS[name][0]
    with np.errstate(all="ignore"):
        k = _DEVIATIONS * np.sqrt(variance_at(given, 0 * given.expiry))
        variance = variance_at(given, k)
    rows.require(
        np.asarray(((variance > 0) & (variance < np.inf) & (np.abs(k) < 100)).all(axis=1)),
        f"its parameters give no positive, finite variance as {name}. Check them",
    )
    context.details["smiles"] = (
        f"{name}, at {_DEVIATIONS.size} strikes from {_DEVIATIONS[0]:g} to {_DEVIATIONS[-1]:g} "
        "deviations"
    )
    quotes = Quotes(
        expiry=np.repeat(expiry, _DEVIATIONS.size),
        strike=(given.forward * np.exp(k)).ravel(),
        implied_vol=np.sqrt(variance / given.expiry).ravel(),
        curves=curves,
    )
    _check_growth(context, expiry, variance[:, _DEVIATIONS == 0].ravel())
    if "atm" in columns:
        stated = np.where(_DEVIATIONS == 0, given["atm"], np.nan)
        compare_atm_vols(context, quotes, stated.ravel())
    return quotes
