"""What a column's name means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from gpu_lsv.spelling import Cell

# Names in lower case, with letters and digits only. Of two columns in one role, the earlier wins.
_SYNONYMS = {
    "expiry": "expiry expiration expirydate expirationdate expdate exdate expiredate expirydt "
    "xprydt maturity maturitydate expirationtimestamp expirytimestamp expirationtime expirytime "
    "exp expires expiries maturities expirations expirymonth expirationmonth contractmonth tenor "
    "tenors term pillar",
    "years": "timetoexpiry timetomaturity timetoexpiration yearstoexpiry yearstomaturity "
    "expiryyears maturityyears yearfraction yearfrac years ttm texp tte tau t time",
    "months": "monthstoexpiry monthstomaturity expirymonths maturitymonths months",
    "days": "daystoexpiry daystoexpiration daystomaturity expirydays maturitydays dte days "
    "tdays businessdaystoexpiry tradingdaystoexpiry businessdays tradingdays",
    "date": "quotedate valuationdate pricingdate asofdate asof datadate snapshotdate tradedate "
    "traddt quotedatetime date",
    "stamp": "timestamp quotetime quotetimestamp snapshottime creationtimestamp datetime",
    "last_trade": "lasttradedate lasttrade lasttradetime",
    "strike": "strike strikeprice strikes exerciseprice strikelevel strikepr strikepx strkpric "
    "implstrike k",
    "moneyness": "moneyness spotmoneyness forwardmoneyness fwdmoneyness relativestrike strikepct "
    "moneynesspct ks kf",
    "log_moneyness": "logmoneyness logforwardmoneyness logfwdmoneyness logspotmoneyness "
    "lnmoneyness logmny logm lnm logstrike logk lnk logkf lnkf logks lnks logfk lnfk ln log",
    "delta": "delta calldelta putdelta deltas",
    "vol": "impliedvol impliedvolatility marketvol impliedvols implvol implvolatility impvol "
    "impliedvolpct midvol midiv ivmid markiv ivm ivol iv ivpct blackvol bsvol volatility sigma "
    "volpct vols vol",
    "bid_vol": "bidvol bidiv ivbid volbid bidimpliedvol bidvolatility impliedvolbid ivb",
    "ask_vol": "askvol askiv ivask volask askimpliedvol askvolatility impliedvolask offervol iva",
    "bid": "bid bidprice bestbid bestbidprice pxbid bidpx bideod bid1545",
    "ask": "ask askprice bestask bestaskprice offer offerprice bestoffer pxask askpx askeod "
    "ask1545",
    "price": "mid midprice midpoint mark markprice settle settleprice settlementprice settlepr "
    "sttlmpric price optionprice premium close closeprice closingprice last lastprice lastsale "
    "pxlast ltp settlement",
    "side": "optiontype callput putcall cpflag cp pc right optionright callorput putorcall "
    "contracttype opttype optiontyp optntp iscall type kind side flag",
    "style": "exercisestyle exercisetype optionstyle exercise style",
    "symbol": "contractsymbol optionsymbol contractname occsymbol osisymbol optionroot "
    "optionticker instrumentname contractid contract option calls puts symbol ticker instrument "
    "name",
    "root": "root rootsymbol tradingclass underlyingsymbol tckrsymb",
    "pair": "pair currencypair ccypair",
    "spot": "spot spotprice spotrate fxspot indexprice estimateddeliveryprice underlyingprice "
    "underlyinglast underlyingclose underlyingvalue undrlygpric stockprice currentprice indexlevel "
    "s0",
    "forward": "forward forwardprice forwardprices impliedforward impfwd impliedfwd fwd fwdprice "
    "forwards fwdpx forwardpx implfwd impforward forwardlevel outright outrightforward atmforward "
    "future futures futureprice futuresprice futprice futuresettle futuressettle f",
    "points": "forwardpoints fwdpoints swappoints forwardpts fwdpts forwardpips fwdpips points "
    "pips pts",
    "discount": "discountfactor discountfactors discount df",
    "rate": "zerorate zerorates domesticrate domrate ratedomestic rdom rd riskfreerate "
    "interestrate zeroyield zero rate rates r",
    "yield": "dividendyield divyield yieldrate impliedyield foreignrate forrate rateforeign "
    "rfor rf q",
    "atm": "atm atmvol atmvolatility atmiv dns atmf",
}
_ROLES = {
    name: (role, rank)
    for role, names in _SYNONYMS.items()
    for rank, name in enumerate(names.split())
}
_SIDES = {"call": ("calls", "call", "ce", "c"), "put": ("puts", "put", "pe", "p")}
_FX_KINDS = {
    "rr": "rr|riskreversal|riskrev",
    "bf": "bf|butterfly|fly|bfly|strangle|str|ms|ss",
    "call": "call|c",
    "put": "put|p",
}
_FX_DELTA = r"(\d\d?)(?:d|delta|δ)?"
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_UNITS = {
    "percent": r"%|percent|pct",
    "decimal": r"decimal",
    "basis points": r"\b(bps?|basis points)\b",
    "years": r"\b(years?|yrs?|y)\b",
    "months": r"\b(months?|mths?|mos?)\b|[(\[]m[)\]]",
    "weeks": r"\b(weeks?|wks?)\b|[(\[]w[)\]]",
    "trading days": r"(business|trading|working|bus\.?)[ _]?days|days\W+(bus|trading|work)|\bbd\b",
    "days": r"\b(days?|d)\b",
    "hours": r"\b(hours?|hrs?)\b|[(\[]h[)\]]",
}


def key_of(name: Cell) -> str:
    """A name without case, accents, punctuation, units or the suffix that pandas gives a twin."""
    text = unicodedata.normalize("NFKD", str(name)[:100]).casefold()
    text = re.sub(r"(?<=[a-z])(\.\d|_[xy])$", "", _BRACKETS.sub("", text).strip() or text)
    return "".join(filter(str.isalnum, text))


def columns_named(header: Iterable[Cell], names: str) -> list[int]:
    """The columns that bear the earliest of `names`, which are keys with spaces between them."""
    keys = [key_of(name) for name in header]
    best = next((name for name in names.split() if name in keys), None)
    return [column for column, key in enumerate(keys) if key == best]


@lru_cache(maxsize=4096)
def role_of(name: Cell) -> tuple[str, int]:
    """A column's role ("" if unknown), and its rank among the names for that role.

    Beside the roles of the synonyms there are "call bid", "put ask" and so on for chains, and
    "rr 25", "bf 10 bid", "call 25" and so on for FX runs.
    """
    key = key_of(name)
    if key in _ROLES:
        return _ROLES[key]
    for side, words in _SIDES.items():
        ends = (cut(word) for cut in (key.removeprefix, key.removesuffix) for word in words)
        for rest in ends:
            role, rank = _ROLES.get(rest, ("", 0))
            if role in ("bid", "ask", "price", "vol"):
                return f"{side} {role}", rank
    if key in _SIDES:
        return f"{key} price", len(_ROLES)
    if match := re.fullmatch(r"(.+)(bid|ask|mid)", key):
        quote = _ROLES.get(match[1], ("", 0))[0]
        quote = quote if quote in ("atm", "points") else _fx_role(match[1])
        return (f"{quote} {match[2]}".removesuffix(" mid") if quote else ""), 0
    return _fx_role(key), 0


def _fx_role(key: str) -> str:
    key = key.removeprefix("vol").removesuffix("vol")
    for kind, words in _FX_KINDS.items():
        # A currency may follow, as in "25D Call USD".
        pattern = (
            f"(?:{words}){_FX_DELTA}|{_FX_DELTA}(?:{words}|(?:{kind})(?!vol|bid|ask|mid)[a-z]{{3}})"
        )
        match = re.fullmatch(pattern, key)
        if match and 0 < int(match[1] or match[2]) < 50:
            return f"{kind} {int(match[1] or match[2])}"
    return ""


def renamed(name: Cell, meaning: str) -> str:
    """A name that has the role of `meaning` and still shows the old one, as in "strike [K_PX]"."""
    old = str(name)[:60].replace("[", "(").replace("]", ")")
    return f"{meaning} [{old}]" if old else meaning


def original_name(name: Cell) -> Cell:
    """The name that `renamed` was given."""
    match = re.fullmatch(r"[\w ]+ \[(.+)\]", name) if isinstance(name, str) else None
    return match[1] if match else name


def unit_of(name: Cell) -> str | None:
    """The unit that a name such as "IV (%)" or "Expiry [days]" states."""
    text = str(name).lower()
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, text)), None)


def is_unit(cell: Cell) -> bool:
    """Whether a cell could stand in a row of units below the header."""
    word = (
        r"-*|%|\$|€|£|usd|eur|gbp|jpy|chf|pct|percent|decimal|pts|points|date|years?|yrs?|y|days?"
    )
    return (
        re.fullmatch(rf"[(\[]?(?:{word}|months?|weeks?|bps?|:?-+:?)[)\]]?", str(cell).lower())
        is not None
    )
