"""How the time of `convert` grows with the lines of a GIS file: python -m benchmarks.gis_import

The town is a comb of streets. Each fourth line has a building beside it, which gets a service pipe.
"""

import json
import tempfile
import time
from pathlib import Path

import agm_twin

_STREET_LINES = 100


def _feature(kind: str, coordinates: object, **properties: object) -> dict[str, object]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def town(lines: int) -> dict[str, object]:
    features = [_feature("Point", [5e5, 55e5], id="plant", type="plant")]
    for line in range(lines):
        street, along = divmod(line, _STREET_LINES)
        x, y = 5e5 + 25 * along, 55e5 + 60 * street
        route = [[x - 25, y], [x - 12, y + 1], [x, y]] if along else [[x, y], [x, y + 60]]
        features.append(_feature("LineString", route, DN=80 if along else 400))
        if line % 4 == 1:
            features.append(
                _feature("Point", [x - 6, y + 14], id=f"h{line}", type="house", heat_kw=9)
            )
    crs = {"type": "name", "properties": {"name": "EPSG:25832"}}
    return {"type": "FeatureCollection", "crs": crs, "features": features}


def convert_s(lines: int) -> float:
    """CPU seconds to draft the mapping, read the file and write the folder with its map."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "town.geojson").write_text(json.dumps(town(lines)), encoding="utf-8")
        start = time.process_time()
        agm_twin.convert(folder / "town.geojson", folder / "out", draft=folder / "mapping.toml")
        return time.process_time() - start


if __name__ == "__main__":
    convert_s(200)  # loads the libraries
    small_s, large_s = convert_s(5_000), convert_s(50_000)
    print(f"5,000 lines: {small_s:.1f} s; 50,000: {large_s:.1f} s; ratio {large_s / small_s:.1f}")
