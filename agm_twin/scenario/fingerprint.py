"""Telling whether stored work belongs to the run that is being asked for."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from agm_twin.core.errors import InputError
from agm_twin.io.bundled import earlier_editions
from agm_twin.scenario.first_fingerprint import first_fingerprint
from agm_twin.scenario.load import load_scenario
from agm_twin.scenario.model import Scenario
from agm_twin.scenario.schema import ScenarioFile

# A network's folder often holds other things too, such as the scenario's file and its results.
_NETWORK_TABLES = ("nodes", "pipes", "producers", "forks", "consumers")


class Fingerprint:
    """What identifies a run: the scenario's keys, the files that they name, and the controller.

    Keys count under their names in the file and only where they differ from the default, and
    files count as bytes. So neither a new key nor a corrected reader changes `digest`.
    """

    def __init__(self, scenario: Scenario, controller: str) -> None:
        self.scenario, self._controller = scenario, controller
        self._code = _content(Path(controller.rpartition(":")[0]))
        keys = scenario.file.model_dump(exclude_defaults=True, exclude={"version"}, by_alias=True)
        keys["network"] = {**keys.get("network", {}), "path": scenario.file.network.path}
        if stated := _stated_defaults(scenario.file):
            keys["stated"] = stated
        digest = hashlib.sha256(controller.encode() + self._code)
        for key, value in sorted(_leaves("", keys)):
            digest.update(f"{key} = {value}\n".encode(errors="replace"))
            for file in _named_files(key, scenario.path.parent / value):
                digest.update(hashlib.sha256(_content(file).replace(b"\r\n", b"\n")).digest())
        self.digest = digest.hexdigest()

    def digests(self) -> Iterator[str]:
        """All under which a release may have stored work of this run, today's first."""
        yield self.digest
        yield first_fingerprint(self.scenario, self._controller, self._code)

    def matching(self, digest: Any) -> "Fingerprint | None":
        """This one, or that of a bundled scenario's earlier edition, if `digest` belongs to it."""
        if digest in self.digests():
            return self
        for path in earlier_editions(self.scenario.path):
            with suppress(InputError):  # the settings need not fit another edition
                edition = Fingerprint(load_scenario(path, self.scenario.settings), self._controller)
                if digest in edition.digests():
                    logging.getLogger(__name__).warning(
                        "This goes on with the earlier edition of the scenario in %s.", path.parent
                    )
                    return edition
        return None


def _stated_defaults(file: ScenarioFile) -> list[str]:
    """These keys show what the network bears, so it matters if one is set to its default."""
    limits = [
        (file.buildings, "design_supply_c"),
        (file.heating_curve, "supply_c"),
        (file.network, "max_differential_kpa"),
        *((plant, "max_supply_c") for plant in file.plants),
    ]
    return [
        f"{key} {number}"
        for number, (table, key) in enumerate(limits)
        if key in table.model_fields_set
        and getattr(table, key) == type(table).model_fields[key].default
    ]


def _leaves(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list | tuple):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(f"{key}.{name}", item)
    else:
        yield key, str(value)


def _named_files(key: str, path: Path) -> list[Path]:
    """Any key may name a file. Only those below may name a folder."""
    with suppress(OSError, ValueError):  # text that cannot be a path
        if path.is_file():
            return [path]
        if key in (".network.path", ".predictor.network"):
            return sorted(file for file in path.iterdir() if file.stem in _NETWORK_TABLES)
        if key in (".buildings.demand", ".weather.file"):
            return sorted(path.glob("[!.]*.*"))
    return []


def _content(file: Path) -> bytes:
    return file.read_bytes() if file.is_file() else b""
