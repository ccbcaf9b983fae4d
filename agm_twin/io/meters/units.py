"""Units as people spell them in headers and mappings."""

# ruff: noqa: RUF001 (other scripts are meant)

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from agm_twin.core.quantities import QUANTITIES, MeterUnit, Quantity

# Each of our spellings, in lower case, and its others.
_SPELLINGS = {
    "c": "celsius centigrade oc с цельсия 摄氏度 摄氏",
    "f": "fahrenheit 华氏度 华氏",
    "k": "kelvin к",
    "w": "watt watts вт 瓦",
    "kw": "kilowatt kilowatts квт 千瓦",
    "mw": "megawatt megawatts мвт 兆瓦",
    "wh": "втч",
    "kwh": "квтч 千瓦时",
    "mwh": "мвтч 兆瓦时",
    "mj": "мдж 兆焦",
    "gj": "гдж 吉焦",
    "kcal": "ккал",
    "mcal": "мкал",
    "gcal": "гкал",
    "therm": "therms",
    "kg": "кг 千克 公斤",
    "t": "tonne tonnes tonnen т 吨",
    "lb": "lbs lbm",
    "m3": "cbm м3 кубм 立方米",
    "m2": "qm м2 平方米",
    "l": "liter litre liters litres ltr dm3 л 升",
    "m3/h": "m3h cmh",
    "kg/s": "kgs",
    "l/s": "lps",
    "l/min": "lpm",
    "l/h": "lph",
    "t/h": "tph",
    "gpm": "usgpm",
    "btu/h": "btuh",
    "kbtu/h": "mbh",
    "w/m2": "wm2",
    "pa": "па",
    "kpa": "кпа 千帕",
    "mpa": "мпа 兆帕",
    "bar": "barg бар",
    "psi": "psig",
    "eur": "€ euro",
    "ct": "cent cents c€ ct€ €ct eurct eurocent snt",
}
_OURS = {other: ours for ours, others in _SPELLINGS.items() for other in others.split()}
_REWRITES = (
    (r"[ ·⋅*.]?(h|s|min)\^?[-−]1$", r"/\1"),
    (r"[ ·⋅*.]?m\^?[-−]2$", "/m2"),
    (r"(?:(?<=w)|(?<=wh))[-_ (]?(th|t|el)\)?(?=/|$)", ""),  # as in MWth
    (r"_per_| per | pro |[_⁄∕]", "/"),
    (r"°/?|deg(rees?)?/?|grad(er)?/?|град|[ ^·⋅*.]", ""),
)
_PERIODS = {
    1: "s sec sek second с сек 秒",
    60: "min minute мин 分 分钟",
    3600: "h hr hour std stunde t tim time timme uur godz hod ч час 时 小时",
    86400: "d day tag сут 天",
}
_PERIOD_S = {word: seconds for seconds, words in _PERIODS.items() for word in words.split()}
# Units that we do not convert, since they are rare, mean several things or fit no quantity of ours.
_FOREIGN = re.compile(
    r"hp|bhp|cfm|cfs|mgd|gph|gpd|igpm|gal(lons?)?|bbl|tons?|tonh|mbtu|cal|[kmg]?va|[kmg]?varh?"
    r"|atm|inhg|mmhg|mws|mh2o|mmh2o|psia|bara|n?m3n?|scfm|rpm|hz|rankine|reaumur|pj|twh|tw|dth"
)
_PER = re.compile(
    rf"[^\W\d][^/\s,_]{{0,6}}/({'|'.join(_PERIOD_S)}|[kMm][Ww]h|c?m[23²³])|[$£€¢]/\w+"
)
_BRACKETS = re.compile(
    "|".join(rf"\{a}([^\{a}\{b}]+)\{b}" for a, b in ("[]", "()", "{}", "<>", "«»"))
    + r"|[（［【〔〈《⟨｛]([^）］】〕〉》⟩｝]+)[）］】〕〉》⟩｝]"
)
_STARTS = re.compile(
    r"(?<=[\s,;:_|/.=，、-])[^\s,;:_|/.=，、-]|(?<![\s_])[°º˚℃℉]|(?<=[一-鿿])[!-~]|(?<=[a-z]{3})[A-Z]"
)
_LEAD_IN = re.compile(r"([\s,;:_|/.=，、-]+(in|i|en|w|v|в))?[\s,;:_|/.=，、-]*$")
_WORD = re.compile(r"[^\s,;:_|.，、()\[\]-]+")
# Bare, these may as well name a house or a sensor. They count after a comma, "in" or a quantity.
_ALSO_NAMES = re.compile(r"[^\Wº]|pa|bar|oc|kgs|hl", re.IGNORECASE)
_BEFORE_UNIT = re.compile(
    r"(,|(\b|_)(in|supply|return|outdoor|ambient|drop|heat|power|volume|dp|pressure)"
    r"|(?-i:[tT]emp|TEMP)[^\W_]*|температура|druck|leistung|volumen)[\s_.-]*$",
    re.IGNORECASE,
)
_DEGREES = re.compile(r"[°º˚] ?[^\W_]{1,3}")
_LONGEST_HEADER, _LONGEST_UNIT = 500, 24


class HeaderUnit(NamedTuple):
    name: str  # the header without a unit that stands in brackets or at its end
    unit: str = ""
    bare: bool = False


@lru_cache(maxsize=4000)
def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text)).lower().strip()
    for form, ours in _REWRITES:
        plain = re.sub(form, ours, plain)
    top, per, bottom = plain.partition("/")
    top = "ct" if per and top == "c" else _OURS.get(top, top)
    return top + per + (bottom if bottom in _PERIOD_S else _OURS.get(bottom, bottom))


@lru_cache(maxsize=100)
def _by_key(quantity: Quantity) -> dict[str, MeterUnit]:
    return {_key(unit.name): unit for unit in quantity.units}


@lru_cache(maxsize=4000)
def unit_of(quantity: Quantity | None, text: str) -> MeterUnit | None:
    """This quantity's unit in any spelling: "m³/h", "m3_h", "degF", or any amount per time."""
    if quantity is None or not text:
        return None
    units, key = _by_key(quantity), _key(text)
    top, _, period = key.partition("/")
    if key in units or not (top in units and units[top].amount and period in _PERIOD_S):
        return units.get(key)
    amount = units[top]
    scale = amount.scale * quantity.amount_s / _PERIOD_S[period]
    return MeterUnit(
        f"{amount.name}/{_PERIODS[_PERIOD_S[period]].split()[0]}", scale, 0, amount.by_volume
    )


@lru_cache(maxsize=20_000)
def find_unit(text: str) -> MeterUnit | None:
    """The unit of the first quantity that has it."""
    return next(filter(None, (unit_of(quantity, text) for quantity in QUANTITIES.values())), None)


def is_unit(text: str) -> bool:
    """Whether this is a unit, be it one that we do not convert."""
    if len(text) > _LONGEST_UNIT:
        return False
    marked = re.search(r"[°º˚%]", text) or _PER.fullmatch(text) or _FOREIGN.fullmatch(_key(text))
    return bool(marked or find_unit(text))


def split_unit(header: str) -> tuple[str, str]:
    """ "Flow [m3/h]" as "Flow" and "m3/h". The second is empty if the header gives no unit."""
    return header_unit(header)[:2]


@lru_cache(maxsize=20_000)
def header_unit(header: str) -> HeaderUnit:
    """The unit in any kind of bracket, or else the one at the end, or else one among the words."""
    if len(header) > _LONGEST_HEADER:
        return HeaderUnit(header)
    for found in reversed(list(_BRACKETS.finditer(header))):
        inside, last = found[found.lastindex or 0].strip(), found.end() == len(header)
        name = f"{header[: found.start()].rstrip()} {header[found.end() :].lstrip()}".strip()
        unit = _in_brackets(inside)
        if name and unit and (last or not _ALSO_NAMES.fullmatch(unit)):
            return HeaderUnit(name, unit)
        if name and last and found[0][0] == "[":
            return HeaderUnit(name, inside)
    if "/" in header and (_PER.fullmatch(header) or find_unit(header)):
        return HeaderUnit(header, header, bare=True)
    starts = [at.start() for at in _STARTS.finditer(header, max(len(header) - _LONGEST_UNIT, 1))]
    for start in starts:
        before, unit = header[:start], header[start:]
        whole_word = before[-1] in " ,_" and not re.search(r"[\s_]", unit)
        known = find_unit(unit) or (whole_word and is_unit(unit)) or _DEGREES.fullmatch(unit)
        if known and (not _ALSO_NAMES.fullmatch(unit) or _announces(before, unit)):
            return HeaderUnit(_LEAD_IN.sub("", before, count=1) or header, unit, bare=True)
    return HeaderUnit(header, _among_words(header), bare=True)


def _announces(before: str, unit: str) -> bool:
    """Whether these words make a unit of what could also be a name."""
    of_temperature = unit.upper() in ("C", "F", "K", "OC", "С", "К")
    return bool(_BEFORE_UNIT.search(before)) and (of_temperature or "temp" not in before.lower())


def _in_brackets(text: str) -> str:
    for part in re.split(r"[,;] +|[,;](?!\d)", re.sub(r"^(in|в) ", "", text)):
        if is_unit(part):
            return part
    # Such as "1000 m3" or "10 kW", which must not pass for no unit.
    scaled = re.fullmatch(r"[x×*]? ?[\d.,^³]+ ?(.+)|(.+?) ?[x×*/] ?[\d.,^³]+", text)
    return text if scaled and len(unit := scaled[1] or scaled[2]) > 1 and find_unit(unit) else ""


def _among_words(header: str) -> str:
    words = _WORD.findall(header)
    for at, word in enumerate(words):
        rating = at and words[at - 1].isdigit() and not re.search("[°/]", word)  # "5 MW boiler"
        for text in ("_".join(words[at : at + 2]), word):
            if not rating and not _ALSO_NAMES.fullmatch(word) and find_unit(text):
                return text
    return ""
