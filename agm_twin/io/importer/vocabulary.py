"""The words by which a draft knows headers, layers and values.

They are those of English, German, the Nordic languages, Dutch, French, Italian, Spanish, Polish,
Czech, Russian and Chinese, as `plain` spells them.
"""

import re
import unicodedata
from collections.abc import Mapping

_LETTERS = str.maketrans({"ø": "o", "æ": "a", "ł": "l", "λ": "lambda", "đ": "d"})


def plain(text: str) -> str:
    """Lower case without accents, and with one space between words: "Länge_VL" is "lange vl"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", text[:200]).casefold()
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return " ".join(re.findall(r"[^\W_]+", bare.translate(_LETTERS)))


def says(words: str, text: str) -> bool:
    """Whether a text has one of these words. Chinese ones need no spaces around them."""
    return bool(
        re.search(rf"(?<![a-z\u0430-\u044f])(?:{words})(?![a-z\u0430-\u044f])", plain(text))
    )


def meaning(vocabulary: Mapping[str, str], text: str) -> str | None:
    return next((name for name, words in vocabulary.items() if says(words, text)), None)


NODE = (
    r"nodes?|junctions?|vertex|knoten\w*|knude\w*|nod|noder|solmu\w*|knoop\w*|n(oe|œ)uds?|nod[oi]s?"
    r"|nudos?|wez(el|ly|la)|uz(el|ly)|уз(ел|лы|ла)|节点|\w*punkte?|points?"
)
PIPE = (
    r"pipes?|pipelines?|lines?|edges?|segments?|sections?|\w*leitung\w*|rohre?|strang|trass?e\w*"
    r"|\w*ledning\w*|ror|putk\w+|leiding\w*|conduites?|troncons?|tub[oi]|tuberias?|tram[oi]s?"
    r"|odcin\w+|rur\w*|potrubi|usek\w*|участ\w+|труб\w*|管[道段]"
)
_SOURCE = (
    r"sources?|plants?|produc\w+|prod|generators?|boilers?|chp|\w*erzeug\w+|\w*(heiz|kraft)werk\w*"
    r"|\w*zentrale|\w*einspeis\w+|quellen?|bhkw|\w*v[ae]rk|\w*central[ea]?|kilde|kalla|\w*laitos"
    r"|bron|chaufferie|fuente|zrodl\w+|\w*cieplownia|zdroj\w*|kotelna|источник\w*|котельн\w+|тэц|热源"
)
_LOAD = (
    r"loads?|consum\w+|customers?|sub ?stations?|buildings?|houses?|sinks?|demands?|users?|hast"
    r"|\w*abnehmer\w*|verbraucher\w*|kund\w*|geba?e?ude\w*|ha(us|user)|\w*station(en)?|forbruger\w*"
    r"|hausanschl\w+|by(gning|ggnad)\w*|asiak\w+|afnemer\w*|gebouw\w*|woning\w*|abonne\w*|client\w*"
    r"|batiment\w*|sous stations?|uten[tz]\w+|edifici\w*|odbior\w+|budyn\w+|odberatel\w*"
    r"|потребител\w+|здани\w+|用户|热力站|换热站"
)
_RETURN = (
    r"return|ret|ru?e?cklauf\w*|rl|retur\w*|retour|paluu\w*|ritorno|retorno|powrot\w*|zpatecka"
    r"|vrat\w+|обрат\w+|回水\w*"
)
_SUPPLY = (
    r"supply|sup|flow|feed|forward|vorlauf\w*|vl|frem\w*|fram\w*|tur|meno\w*|aanvoer\w*|aller"
    r"|depart|mandata|impulsion|zasil\w+|privod\w*|пода\w+|供水\w*"
)
YES = r"true|yes|y|1|ja|j|wahr|oui|si|tak|да|x"
NO = r"false|no|n|0|nein|nej|nee|falsch|non|nie|нет"

SIDES = {"return": _RETURN, "supply": _SUPPLY}
KINDS = {
    "balancing source": r"slack|balancing",
    "source": _SOURCE,
    "load": _LOAD,
    "junction": rf"{NODE}|forks?|tees?|branch\w*|intermediate|abzweig\w*|t stu?e?ck|\w*schacht|bend"
    r"|valves?|afgrening|камера|тк",
}
# A name that also speaks of supply can be the layer of the plants.
LAYERS = {"sources": rf"{_SOURCE}|supply|supplies", "loads": _LOAD, "nodes": NODE}
CHOICES = {
    "status": {
        "unused": rf"{NO}|planned|abandoned|removed|inactive|closed|out of service|geplant|planung"
        r"|stillgelegt|ausser betrieb|nedlagt|planlagt|projet|hors service|buiten bedrijf",
        "used": rf"{YES}|in service|active|existing|open|in betrieb|bestand|aktiv|i drift"
        r"|en service|in bedrijf",
    },
    "laying": {
        "twin": r"twin\w*|duo|double|doppel\w*|dobbelt\w*|dubbel\w*",
        "air": r"air|aerial|aerien\w*|above\w*|overhead|frei\w*|oberird\w+|luft\w*|bovengronds"
        r"|aere[oa]|napowietrz\w+|nadzem\w+|надземн\w+|架空",
        "buried": r"buried|under\w*|ground|soil|single|erd\w*|unterird\w+|einzel\w*|enkelt\w*|kmr"
        r"|jord\w*|enterr\w+|ondergronds|interrat\w+|podz\w+|подземн\w+|直埋",
    },
    "material": {
        "plastic": r"pe ?x\w*|pe|pb|pp|pmr|alupex|plast\w*|kunststoff\w*",
        "copper": r"copper|cu|kupfer|kobber|koppar|cuivre|koper",
        "steel": r"steel|st|stahl\w*|staa?l|kmr|p235\w*|acier|acciaio|acero|teras|ocel|сталь|钢\w*",
    },
    "series": {"3": r"s?3|iii|2[xv]", "2": r"s?2|ii|1[xv]|plus", "1": r"s?1|i|std|standard"},
}

_INSULATION = r"ins|insul\w*|iso|isol\w*|da?e?mm\w*|erist\w*|aisl\w+|izol\w+|изоляц\w+|保温\w*"
_THICK = r"t|s|th|thick\w*|\w*dicke|\w*sta?e?rke|\w*tykkelse|tjocklek|dikte|epaisseur|spessore"
_THICK += r"|espesor|grubosc|толщина|\w*厚度?"
_WIDE = r"d|dia|diam\w*|\w*durchm\w*|\w*diameter|\w*halkaisija|srednica|prumer|диаметр|管径|直径"
_CASING = r"casing|jacket|mantel\w*|kappe\w*|gaine|ext|plaszcz\w*"
_CONDUCTS = r"lambda|k|conduct\w+|\w*leitfa\w+"
_START = (
    r"from|start\w*|begin\w*|inlet|source|upstream|von|anf\w*|fra|fran|alku\w*|van|de|debut|amont"
    r"|da|desde|origen|od|pocz\w+|начал\w+|起\w+"
)
_END = (
    r"to|end\w*|outlet|target|downstream|nach|bis|ziel\w*|til|till|slut\w*|loppu\w*|naar|eind\w*"
    r"|vers|fin|fine|aval|hasta|destino|do|kon[ic]\w+|кон[ец]\w+|终\w+"
)
_TEMPERATURE = r"t|\w*temp\w*|\w*lampotila|температура|\w*温度"


def _both(one: str, other: str) -> str:
    return rf"(?:{one})(?: \w+)? ?(?:{other})|(?:{other})(?: \w+)? ?(?:{one})"


# Where a header has the words of two columns, the earlier wins. Those between ^ and $ are too
# short to count as a part of a longer header.
HEADERS = {
    "from_x_m": rf"^({_both(_START, 'x')}|x ?[1a])$",
    "from_y_m": rf"^({_both(_START, 'y')}|y ?[1a])$",
    "to_x_m": rf"^({_both(_END, 'x')}|x ?[2be])$",
    "to_y_m": rf"^({_both(_END, 'y')}|y ?[2be])$",
    "from": rf"^({_START}|f ?node|u|({NODE}) ?[1a]|({_both(_START, NODE + '|id|name')})( id)?)$",
    "to": rf"^({_END}|t ?node|v|a|({NODE}) ?[2b]|({_both(_END, NODE + '|id|name')})( id)?)$",
    "longitude": r"lon|lng|long|longitud[e]?|la?e?ngengrad|долгота|经度",
    "latitude": r"lat|latitud[e]?|breitengrad|широта|纬度",
    "x_m": r"x|x ?[ck]oord\w*|east\w*|rechts\w*|ost\w*",
    "y_m": r"y|y ?[ck]oord\w*|north\w*|hoch\w*|nord\w*",
    "elevation_m": r"z|elev\w*|alti\w+|^height$|\w*ho?e?he|kote|hojd|korkeus|hoogte|quota|cota"
    r"|rzedna|отметка|[高标][程高]",
    "soil_w_per_m_k": _both(_CONDUCTS, r"soil|ground|boden|erd\w*"),
    "insulation_w_per_m_k": rf"{_both(_CONDUCTS, _INSULATION)}|conductivity|\w*leitfa\w+",
    "series": r"serie[sn]?|serie ?nr|da?e?mm(serie|klasse|reihe)|insulation class",
    "insulation_mm": rf"{_both(_THICK, _INSULATION)}|^({_INSULATION})$",
    "jacket_mm": _both(_THICK, _CASING),
    "wall_mm": rf"{_both(_THICK, 'wall|wand|int|pipe|paroi|стенки')}|^wall$|godstykkelse|壁厚",
    "casing_mm": rf"{_both(_WIDE, _CASING.replace('|ext', ''))}|^(casing|mantel\w*|kappe)$",
    "outer_diameter_mm": _both(_WIDE, r"out\w*|ext\w*|aussen|ydre|yttre|buiten|zewn\w+|наружн\w+")
    + r"|^(od|d ?[ao])$|外径",
    "dn": r"dn|nw|nennweite|nominal\w*|dim|dimensi\w+|std type|pipe type|rohrtyp|ду|公称\w+|^size$",
    "diameter_m": rf"{_WIDE[2:]}|^(d|d ?(i|in|int|inner|w)|inner|bore|dm)$|内径",
    "roughness_mm": r"rough\w*|rauh?\w*|ruhed|rahet|ruwheid|rugos\w+|chropow\w+|drsnost|шерохов\w+"
    r"|粗糙度|^(k|ks|kb|eps\w*)$",
    "loss_w_per_m_k": r"loss\w*|u ?(value|wert|vardi|varde|waarde)|^(u|k|lambda|psi)$|heat transfer"
    r"|\w*verlust\w*|varmetab|\w*forlust|\w*verlies|pertes?|deperdition\w*|perdi\w+|strat\w*"
    r"|\w*потери|热损\w*",
    "loss_w_per_m2_k": r"loss\w*|u|k|alpha|heat transfer|wd ?zahl|\w*durchgang\w*",
    "depth_m": r"depth|cover|\w*tiefe|\w*deckung|dybde|djup|diepte|profond\w+|глубина|埋深",
    "length_m": r"length|len|leng|^l$|\w*la?e?nge|\w*la?e?ngde?|pituus|lengte|longueur|lunghezza"
    r"|longitud|dlugosc|delka|длина|长度|管长",
    "laying": r"laying|install\w*|verleg\w+|aerial|overhead|twin|buried|freileitung|pose"
    r"|прокладк\w+",
    "material": r"materia\w+|werkstoff|материал|材[质料]",
    "status": r"status|state|in service|active?|aktiv|zustand|etat",
    "full_load_h": r"flh|full load\w*|voll(last|benutzung)\w*|vbh",
    "heat_factor": r"load fac\w*|scaling|simultan\w+|gleichzeitig\w+|samtidig\w+",
    "drop_k": r"^(d ?t|delta ?t|drop|spreizung|afkoling|avkylning)$",
    "return_c": rf"{_both(_TEMPERATURE, _RETURN)}|^(t ?r|{_RETURN})$",
    "supply_c": rf"{_both(_TEMPERATURE, _SUPPLY)}|^(t ?[sv]|{_SUPPLY.replace('|flow', '')})$",
    "flow_kg_s": r"(mass ?|vol\w* ?)?flow\w*|m ?dot|durchfluss|\w+strom|flode|debi[et]+|portata"
    r"|caudal|przeplyw|prutok|расход|流量",
    "yearly_kwh": r"annual\w*|year\w*|jahres\w+|\w*verbrauch|\w*bedarf|\w*forbrug|\w*verbruik"
    r"|consumption|consommation|energ\w+|demand|heat",
    "heat_kw": r"heat|power|peak|load|demand|capacity|phi|^([pq]( ?(max|nom|dot))?|ts 0)$"
    r"|\w*leistung|\w*last|anschlusswert|\w*effekt|\w*teho|\w*vermogen|puissance|poten[cz]i?a|moc"
    r"|vykon|нагрузка|мощность|\w*负荷",
    "name": r"name|label|bezeichnung|navn|namn|nimi|naam|nom|nome|nombre|nazwa|nazev|наименование"
    r"|название|名称",
    "id": r"id|idx|index|\w*nr|no|num\w*|code|key|kennung|tunnus|номер|\w*编号",
}
# A header with one of these words is about something else.
FOREIGN = r"pressure|\w*druck\w*|cost\w*|price|kosten|veloc\w+|geschw\w*|style|colou?r|date|datum"
KIND_HEADERS = (
    r"kind|type?|\w*typ|art|class|category|role|function|layer|side|tipo|rodzaj|soort|тип|类型"
)
