from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agm_twin.core.errors import InputError


def command(
    network: Annotated[
        list[Path],
        Argument(
            metavar="INPUT...",
            help="Tables, workbooks, GIS layers or folders of them; or the files of pandapipes, "
            "DHNx, STANET or GraphML.",
        ),
    ],
    output: Annotated[
        Path, Option("--output", "-o", help="A folder, or a .geojson or .graphml file.")
    ],
    mapping: Annotated[
        Path | None, Option(help="A TOML file that ties your layers and columns to ours.")
    ] = None,
    draft: Annotated[
        Path | None, Option(help="Guess a mapping, write it to this new file, and use it.")
    ] = None,
    set_: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME=VALUE",
            help="Take a pipe's number from a property (diameter_mm=inner), or give it to the "
            "pipes that lack it (loss_w_per_m_k=0.25).",
        ),
    ] = None,
    snap_m: Annotated[float, Option(help="Drawn lines join within this distance.")] = 0.5,
    origin: Annotated[
        str | None, Option(metavar="LON,LAT", help="For GeoJSON output: where x_m and y_m are 0.")
    ] = None,
    crs: Annotated[
        str | None,
        Option(help="For GeoJSON output: the system of x_m and y_m, such as EPSG:25832."),
    ] = None,
) -> None:
    """Convert a heat network, and list what was repaired or could not be kept."""
    from agm_twin.api.convert import MAP_FILE, convert
    from agm_twin.io.identify import network_size
    from agm_twin.io.importer.first_scenario import FOLDER

    properties: dict[str, str] = {}
    for item in set_ or []:
        name, _, value = (part.strip() for part in item.partition("="))
        if not value or name in properties:
            raise InputError(f"--set {item}: give each NAME=VALUE once, such as diameter_mm=inner")
        properties[name] = value
    result = convert(
        network,
        output,
        properties=properties,
        snap_m=snap_m,
        origin=origin,
        crs=crs,
        mapping=mapping,
        draft=draft,
    )
    print(f"Wrote {output}: {network_size(result.network)}.")
    for note in result.notes:
        print(f"  {note}")
    if draft:
        print(f"The mapping is a guess: read {draft}, and use it again with --mapping.")
    if output.is_dir():
        print(f"The map shows what was understood: {output / MAP_FILE}")
    if result.setpoints is not None and output.is_dir():
        print(f"Its set-points are a series for `agm-twin simulate`: {output / 'setpoints.csv'}")
        if (output / FOLDER).is_dir():
            print(f"A first scenario for `agm-twin run` is in {output / FOLDER}")
