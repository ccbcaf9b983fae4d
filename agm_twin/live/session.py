"""The service's lasting session at a broker: its client id, and what it has subscribed to.

A broker gives an id to one client at a time (MQTT 3.1.1, 3.1.4), so a copy of a database needs
another. That is why the id is kept beside the database, and holds only where it was written.
"""

import json
import logging
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from agm_twin.io.output import write_json
from agm_twin.live.store import Store

log = logging.getLogger("agm_twin.live")

VERSION = 1


class Session:
    def __init__(self, store: Store, broker: str) -> None:
        self._database, self._broker = store.path.resolve(), broker
        self.path = Path(f"{self._database}.session")
        # Version 1 of the database named its session after itself, and messages may wait there.
        inherited = store.fact("session_of") == str(self._database)
        # 23 characters are all that a broker has to accept.
        self.client_id = f"agmtwin{(store.identity if inherited else uuid.uuid4().hex)[:16]}"
        self._filters: dict[str, list[str]] = {}  # by broker
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self.path.read_bytes())
            # A folder that is moved keeps its inode, and a copy does not.
            at_home = stored["database"] == str(self._database) or stored["folder"] == self._place()
            if at_home and stored["identity"] == store.identity:
                self.client_id, self._filters = stored["client_id"], dict(stored["filters"])
        self._identity = store.identity
        self.remember(self.filters)
        if inherited:
            with store.transaction():
                store.set_fact("session_of", None)

    def _place(self) -> list[object]:
        folder = self._database.parent.stat()
        return [folder.st_dev, folder.st_ino or str(self._database), self._database.name]

    @property
    def filters(self) -> list[str]:
        """Those that the broker may hold for this session."""
        return self._filters.get(self._broker, [])

    def remember(self, filters: Iterable[str]) -> None:
        self._filters[self._broker] = list(dict.fromkeys(filters))
        content = {
            "version": VERSION,
            "client_id": self.client_id,
            "identity": self._identity,
            "database": str(self._database),
            "folder": self._place(),
            "filters": self._filters,
        }
        try:
            write_json(content, self.path)
        except OSError as error:  # such as a full disk, which the service rides out
            log.warning("%s", error)
