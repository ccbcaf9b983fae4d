"""Quality flags in a table: which column speaks of which, and which rows it condemns."""

import re
from collections.abc import Callable, Collection

import numpy as np

from agm_twin.core.arrays import Mask
from agm_twin.core.errors import bad_input, did_you_mean
from agm_twin.core.wording import listed
from agm_twin.io.meters.mapping import Mapping
from agm_twin.io.meters.units import split_unit
from agm_twin.io.tables.cells import Table, key_of, labels
from agm_twin.metering.quality import FLAG_HEADER, STATE_HEADER, VALID_HEADER, verdicts

_YES, _NO = ("true", "yes", "ja", "1"), ("false", "no", "nein", "0")
_EITHER = f"(?:{FLAG_HEADER}|{STATE_HEADER})"
_BETWEEN = r"[\s_./:,#\[(-]+"
_FLAG = re.compile(
    rf"{_EITHER}|(?P<before>.+?){_BETWEEN}{_EITHER}[\])]?|{_EITHER}{_BETWEEN}(?P<after>.+?)[\])]?",
    re.I,
)
_SURE = re.compile(rf"(^|{_BETWEEN})({FLAG_HEADER})($|{_BETWEEN}|[\])])", re.IGNORECASE)


def flag_columns(table: Table, among: Collection[str], mapping: Mapping) -> dict[str, str]:
    """For each of these columns that has flags, the column of its own or else that of the row."""
    if mapping.quality is None:
        return _guessed(among, mapping, lambda name: _judges(table, name))
    flags = _named(table.columns, among, mapping.quality)
    if mapping.quality and not flags:
        hint = did_you_mean(mapping.quality, table.columns)
        cause = f"has no column {mapping.quality!r}, the mapping's quality.{hint}"
        raise bad_input(table.file, "header", cause)
    return flags


def flag_keys(
    keys: Collection[str], mapping: Mapping, judges: Callable[[str], bool]
) -> dict[str, str]:
    """The same for the keys of a record in a stream."""
    if mapping.quality is None:
        return _guessed(keys, mapping, judges)
    return _named(keys, keys, mapping.quality)


def _guessed(
    among: Collection[str], mapping: Mapping, judges: Callable[[str], bool]
) -> dict[str, str]:
    found = [flag for name in among if len(name) < 200 and (flag := _FLAG.fullmatch(name))]
    found = [flag for flag in found if not mapping.has_rule(flag.string)]
    if not found:
        return {}
    headers = {key_of(said): name for name in among for said in (split_unit(name)[0], name)}
    flags: dict[str, str] = {}
    # Later ones win: a column's own flags over the row's, and a quality over a status.
    for flag in sorted(found, key=lambda f: (bool(f["before"] or f["after"]), _is_sure(f.string))):
        subject = flag["before"] or flag["after"]
        subjects = [headers.get(key_of(subject), "")] if subject else among
        if any(subjects) and (mapping.good or _is_sure(flag.string) or judges(flag.string)):
            flags |= dict.fromkeys(subjects, flag.string)
    return {name: flag for name, flag in flags.items() if name not in flags.values()}


def _named(names: Collection[str], among: Collection[str], pattern: str) -> dict[str, str]:
    headers, flags = {key_of(name): name for name in names}, {}
    for name in among if pattern else ():
        for said in (split_unit(name)[0], name):
            if (flag := headers.get(key_of(pattern.replace("*", said)))) and flag != name:
                flags[name] = flag
    return flags


def _is_sure(header: str) -> bool:
    return bool(_SURE.search(header))


def _judges(table: Table, name: str) -> bool:
    """Whether a column called status or the like holds flags, and not the state of a machine."""
    flags = labels(table.columns[name])[1]
    return len(flags) < 100 and any(verdict is not None for verdict in verdicts(flags))


def condemned(table: Table, name: str, mapping: Mapping) -> Mask:
    """The rows whose flag in this column is not good."""
    codes, flags = labels(table.columns[name])
    yes_or_no = {flag.casefold() for flag in flags} <= {*_YES, *_NO}
    says_valid = yes_or_no and re.search(rf"(^|{_BETWEEN})({VALID_HEADER})$", name, re.IGNORECASE)
    judged = verdicts(flags, mapping.good or (_YES if says_valid else ()))
    unknown = [at for at, verdict in enumerate(judged) if verdict is None]
    # One and the same number throughout tells no readings apart.
    if unknown and len(flags) > 1:
        cause = f"{name} holds {listed(flags)}, and nothing says which mark a sound reading"
        advice = (
            "Give each with --read good=FLAG (or `good` in a mapping). If this column says nothing "
            "of the readings' quality: --read quality="
        )
        row = table.rows[np.argmax(codes == unknown[0])]
        raise bad_input(table.file, f"row {row}", cause, advice)
    return np.array([verdict is False for verdict in (*judged, True)])[codes]
