"""Our own two tables, with other units converted and pipes' types worked out."""

import pandas as pd

from agm_twin.io.formats.draft import NODE_COLUMNS, PIPE_COLUMNS, Draft, number
from agm_twin.io.importer.fields import COLUMNS, own_column
from agm_twin.io.importer.pipes import TYPE_COLUMNS, complete_pipes
from agm_twin.network.checks import refuse_if_too_large

_FIGURES = ("diameter_m", "loss_w_per_m_k", "wall_j_per_m_k")


def completed(
    nodes: pd.DataFrame, pipes: pd.DataFrame, file: str
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    """Tables that give every pipe's figures in our units come back as they are."""
    refuse_if_too_large(0, len(pipes), file)
    nodes, pipes = _in_our_units(nodes, NODE_COLUMNS), _in_our_units(pipes, PIPE_COLUMNS)
    header = {str(name).strip().lower(): name for name in pipes.columns}
    whole = all(
        name in header and pipes[header[name]].notna().all(axis=None) for name in _FIGURES[:2]
    )
    joints = "length_m" in header and 0 in map(number, pipes[header["length_m"]])
    if (whole and not joints) or len(header) < len(pipes.columns):
        return nodes, pipes, ()
    typed = _in_our_units(pipes, TYPE_COLUMNS).rename(
        columns=lambda name: str(name).strip().lower()
    )
    worked_out = (*_FIGURES, "ambient", *["length_m"] * joints)
    names = [name for name in dict.fromkeys(("id", *TYPE_COLUMNS, *worked_out)) if name in typed]
    draft = Draft("")
    for index, cells in zip(typed.index, typed[names].to_dict("records"), strict=True):
        row = {name: _cell(name, cell) for name, cell in cells.items() if number(cell) is not None}
        draft.pipes.append({"id": "", "place": f"row {index}"} | row)
    complete_pipes(draft, file, walls=False)
    pipes = pipes.copy()
    for name in worked_out:
        if any(name in row for row in draft.pipes):
            pipes[header.get(name, name)] = [row.get(name) for row in draft.pipes]
    return nodes, pipes, draft.all_notes()


def _cell(name: str, cell: object) -> object:
    text = str(cell).strip()
    return number(cell) if COLUMNS[name].units else text.lower() if COLUMNS[name].choices else text


def _in_our_units(table: pd.DataFrame, wanted: tuple[str, ...]) -> pd.DataFrame:
    """With a column such as `diameter_mm` turned into ours, if the table does not have that too."""
    present = {str(name).strip().lower() for name in table.columns}
    for header in table.columns if table.columns.is_unique else ():
        column, unit = own_column(str(header)) or (None, None)
        if column and unit and column.name in wanted and column.name not in present:
            cells = map(number, table[header])
            values = [cell * unit.scale if isinstance(cell, float) else cell for cell in cells]
            table = table.rename(columns={header: column.name}).assign(**{column.name: values})
            present.add(column.name)
    return table
