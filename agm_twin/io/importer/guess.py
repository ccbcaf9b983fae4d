"""What each layer seems to hold, and how the layers refer to each other."""

from agm_twin.io.formats.layer import Layer
from agm_twin.io.importer import vocabulary as words
from agm_twin.io.importer.guess_columns import LayerGuess, guess_columns
from agm_twin.io.importer.guess_kinds import add_kinds
from agm_twin.io.importer.mapping import ColumnRule
from agm_twin.io.importer.vocabulary import meaning, says


def guess_layers(layers: list[Layer], *, sure: bool) -> dict[str, LayerGuess]:
    """If `sure`, only our own column names count, and the words for kinds and sides."""
    guesses = {}
    for layer in layers:
        pipes = guess_columns(layer, "pipes", sure) if layer.shape in ("lines", "table") else None
        if pipes and (layer.shape == "lines" or _are_pipes(layer, pipes)):
            if not sure and meaning(words.SIDES, layer.name) == "return":
                pipes.holds = "pipes" if says(words.SIDES["supply"], layer.name) else "return pipes"
            add_kinds(layer, pipes, sure)
            guesses[layer.name] = pipes
    ends = {
        name
        for layer in layers
        if layer.name in guesses and guesses[layer.name].holds == "pipes"
        for header in filter(None, map(guesses[layer.name].column_of, ("from", "to")))
        for name in layer.texts(header)
    } - {""}
    sizes: set[int] = set()
    for layer in layers:
        if layer.name not in guesses:
            guesses[layer.name] = guess = _nodes(layer, ends, sizes, sure)
            sizes |= {len(layer)} if guess.holds != "nothing" else set()
    return {layer.name: guesses[layer.name] for layer in layers}


def _are_pipes(layer: Layer, guess: LayerGuess) -> bool:
    found = {rule.to for rule in guess.columns.values()}
    sized = found & {"length_m", "diameter_m", "dn", "outer_diameter_mm"}
    linked = {"from", "to"} <= found or {"from_x_m", "to_x_m"} <= found
    return bool(linked and (sized or says(words.PIPE, layer.name)))


def _nodes(layer: Layer, ends: set[str], sizes: set[int], sure: bool) -> LayerGuess:
    """`sizes` are those of the earlier tables of nodes, which one without names may continue."""
    guess = guess_columns(layer, "nodes", sure)
    # The name of a file that holds lines too says nothing about its points.
    named = None if layer.name.endswith(f" {layer.shape}") else meaning(words.LAYERS, layer.name)
    if not sure:
        _link_to_pipes(layer, guess, ends)
    if (header := guess.column_of("node")) and named not in ("sources", "loads"):
        names = layer.texts(header)
        alone = not (guess.column_of("id") or guess.column_of("name"))
        guess.columns[header] = ColumnRule(
            to="id" if alone and len({*names}) == len(names) else "node"
        )
    if sure and layer.shape != "table":  # a point's place is its geometry
        guess.columns = {
            h: rule for h, rule in guess.columns.items() if rule.to not in ("node", "from", "to")
        }
    if named not in ("sources", "loads") or layer.find("kind"):
        add_kinds(layer, guess, sure)
    found = {rule.to for rule in guess.columns.values()}
    header = guess.column_of("id")
    listed = set(layer.texts(header)) & ends if header else set()
    placed = layer.shape != "table" or found & {"x_m", "longitude"}
    buildings = not sure and (named or found & {"heat_kw", "yearly_kwh"})
    only_names = found == {"id"} and not (placed or named)
    if only_names or (layer.shape == "areas" and not buildings):
        guess.holds = "nothing"
    elif not (placed or listed or found & {"node", "from"}):
        continues = len(layer) in sizes and found == {"heat_factor"}
        guess.holds = "nodes" if continues else "nothing"
    elif "kind" in found:
        guess.holds = "nodes"
    elif named in ("sources", "loads"):
        guess.holds = "sources" if named == "sources" else "loads"
    elif not named and not (sure and layer.format == "GeoJSON"):
        guess.holds = "nodes" if ends and len(listed) >= 0.9 * len(ends) else "loads"
    return guess if guess.holds != "nothing" else LayerGuess("nothing")


def _link_to_pipes(layer: Layer, guess: LayerGuess, ends: set[str]) -> None:
    """Find the column that holds the names of the pipes' ends."""
    if not ends or not len(layer) or guess.column_of("node") or guess.column_of("from"):
        return
    shares = {}
    for header in layer.columns:
        rule, names = guess.columns.get(header), layer.texts(header)
        likely = rule.to in ("id", "name") if rule else says(words.NODE, header)
        if likely or (not rule and not all(map(str.isdigit, names))):
            shares[header] = (sum(name in ends for name in names) / len(names), len(set(names)))
    best = max(shares, key=lambda header: (shares[header][0], says(words.NODE, header)), default="")
    if not best or shares[best][0] < 0.5:
        return
    other = guess.column_of("id") or guess.column_of("name")
    stations = meaning(words.LAYERS, layer.name) in ("sources", "loads")
    whole = shares[best][1] >= 0.9 * len(ends)
    if other not in (None, best) and (stations or not whole):
        guess.columns[best] = ColumnRule(to="node")
    else:
        guess.columns.pop(guess.column_of("id") or "", None)
        guess.columns[best] = ColumnRule(to="id")
