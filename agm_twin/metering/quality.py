"""What a historian's quality flag says of the reading beside it."""

import re
from collections.abc import Collection, Sequence

KIND = "bad quality"

VALID_HEADER = r"(is[ _]?)?(valid(ity)?|good)|gültig(keit)?"  # under which true and 1 mean good
# Headers that surely hold flags, and those that may as well hold the state of a pump.
FLAG_HEADER = (
    r"(data|opc|value)?[ _]?qual(ity|ität|itaet|ité|ità|ita)?([ _]?(flag|code))?|güte|guete"
    r"|kvalitet|kwaliteit|laatu|jakość|kvalita|calidad|качество|质量|品质"
    rf"|{VALID_HEADER}"
)
STATE_HEADER = r"status([ _]?code)?|state|flags?|q|qf|qc|zustand|kennung|статус|状态"

# Estimated and substituted values are no measurements either.
_BAD = re.compile(
    r"bad|uncertain|questionable|suspect|doubt|invalid|not\b|no[ _]?(data|value)|nok|n\.?i\.?o"
    r"|err|fault|fail|comm|offline|stale|time[d ]*out|missing|estimat|substitut|out[ _]?of"
    r"|schlecht|ung(ü|ue)ltig|unsicher|gest(ö|oe)rt|st(ö|oe)rung|fehl|ersatz|gesch(ä|ae)tzt"
    r"|unplausib|nicht\b|dårlig|ugyldig|ogiltig|fejl|fel\b|usikker|osäker|mauvais|incertain"
    r"|slecht|ongeldig|huono|virhe|zł[ay]|błęd|błąd|špatn|chyb|mal[ao]\b|плох|недостовер|ошиб"
    r"|坏|无效|故障"
)
_GOOD = re.compile(
    r"good|ok(ay)?\b|valid|normal|measured|actual|gut|g(ü|ue)ltig|i\.?o\b|wahrer|gemessen|plausib"
    r"|god\b|bra\b|gyldig|giltig|bon(ne)?\b|goed|geldig|hyvä|dobr|buen|buon|хорош|достовер|норм"
    r"|好|良好|正常|有效"
)
_OPC_DA_GOOD = range(192, 220)  # both quality bits, with any substatus; below is uncertain or bad
_OPC_UA_NOT_GOOD = 1 << 30  # the two highest bits give the severity, and 0 is good


def verdicts(flags: Sequence[object], good: Collection[object] = ()) -> list[bool | None]:
    """For each flag, whether its reading is sound. None where that cannot be told.

    `good` lists the flags of sound readings, if the user has named them. A number means something
    only among the other `flags`: 0 is bad in OPC DA, beside 192, and good in OPC UA.
    """
    keys = [_key(flag) for flag in flags]
    if good:
        sound = {_key(flag) for flag in good}
        return [key in sound or key == "" for key in keys]
    numbers = [key for key in keys if isinstance(key, int)]
    if any(number in _OPC_DA_GOOD for number in numbers) and max(numbers) < 256:
        by_number = {number: number in _OPC_DA_GOOD for number in numbers}
    elif any(abs(number) >= _OPC_UA_NOT_GOOD for number in numbers):
        by_number = {number: 0 <= number < _OPC_UA_NOT_GOOD for number in numbers}
    else:
        by_number = {}
    return [by_number.get(key) if isinstance(key, int) else _of_word(key) for key in keys]


def _key(flag: object) -> int | str:
    text = "" if flag is None else str(flag).strip().casefold()
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    is_number = re.fullmatch(r"-?\d{1,18}(\.\d*)?(e\+?\d\d?)?", text)
    return int(float(text)) if is_number and float(text).is_integer() else text


def _of_word(word: str) -> bool | None:
    if _BAD.match(word):
        return False
    return True if not word or _GOOD.match(word) else None
