"""What an import left out, changed or assumed."""

from collections import Counter
from collections.abc import Iterable, Sequence

from agm_twin.core.wording import listed


class Notes(list[str]):
    def about(self, names: Iterable[object], what: str) -> None:
        """Say `what` of these elements, if there are any."""
        if names := list(names):
            self.append(f"{what}: {listed(names)}.")


def unique_ids(names: Sequence[object], keys: Sequence[object], prefix: str) -> list[str]:
    """Each element's name if it alone has it, else the name or `prefix` and then its key."""
    texts = [_text(name) for name in names]
    counts = Counter(texts)
    ids = []
    for text, key in zip(texts, keys, strict=True):
        id_ = text if text and counts[text] == 1 else f"{text or prefix}_{key}"
        while id_ != text and counts[id_]:
            id_ += "_"
        counts[id_] += id_ != text
        ids.append(id_)
    return ids


def _text(name: object) -> str:
    if name is None or name != name:
        return ""
    return str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()
