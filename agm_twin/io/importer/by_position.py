"""A network from drawn lines and points, with the repairs that real drawings need."""

from collections import Counter, defaultdict
from itertools import pairwise

import networkx as nx
import numpy as np

from agm_twin.core.errors import Problems
from agm_twin.io.formats.draft import Draft, Row
from agm_twin.io.formats.linework import Foot, Linework, Piece, length_of, point_at
from agm_twin.io.formats.notes import unique_ids
from agm_twin.io.importer.by_name import position
from agm_twin.io.importer.mapping import NetworkMapping
from agm_twin.io.importer.records import Records, name_of

SNAP_M = 0.5  # what is nearer than this touches, and what is farther has a length
_PAIR_M = 2.0  # supply and return are drawn no farther apart
_PART_GAP_M = 10.0  # the widest gap that is closed between the parts of one line
_SOURCES = ("source", "balancing source")


def link_by_position(records: Records, draft: Draft, mapping: NetworkMapping) -> None:
    problems = Problems()
    for row in (*records.points, *records.supply):
        if "parts" not in row:
            cause = "has no geometry, and not all lines name their end points"
            problems.add(row["place"], cause, file=row["file"])
    problems.raise_if_any()
    drawing = _Drawing(records, draft, mapping)
    drawing.drop_closed_lines()
    drawing.fold_doubles()
    drawing.close_gaps()
    drawing.connect_marks(problems)
    problems.raise_if_any()
    drawing.drop_idle_parts()
    drawing.add_to_draft()


def _anywhere(_: Piece) -> bool:
    return True


class _Drawing:
    def __init__(self, records: Records, draft: Draft, mapping: NetworkMapping) -> None:
        self.draft, self.mapping, self.marks = draft, mapping, records.points
        self.snap_m = mapping.snap_m or SNAP_M
        self.rows = [row for row in records.supply for _ in row["parts"]]  # of each line
        lines = [part for row in records.supply for part in row["parts"]]
        self.sided = bool(records.back)
        self.spots = self._spots(lines)
        self.work = Linework(lines, self.spots, min(self.snap_m, SNAP_M))
        self.services: list[tuple[int, int, Row]] = []  # foot, station, and the street's row

    def _spots(self, lines: list[np.ndarray]) -> np.ndarray:
        """Where each mark is. A station drawn as a line stands at its end on the supply side."""
        spots = np.reshape([row["parts"][0][0] for row in self.marks], (-1, 3))
        crossing = [at for at, row in enumerate(self.marks) if len(row["parts"][0]) > 1]
        plain = Linework(lines, spots[:0], SNAP_M) if crossing else None
        for at in crossing if plain else ():
            ends = self.marks[at]["parts"][0][0], self.marks[at]["parts"][-1][-1]
            feet = [plain and plain.nearest(end, _PAIR_M, _anywhere) for end in ends]
            spots[at] = ends[np.argmin([foot.off_m if foot else np.inf for foot in feet])]
        return spots

    def _flag(self, pieces: list[Piece], what: str) -> None:
        for piece in pieces:
            self.draft.flag(self.rows[piece.line], what, self.work.middle(piece))

    def _degrees(self) -> Counter[int]:
        return Counter(node for piece in self.work.pieces for node in (piece.one, piece.other))

    def drop_closed_lines(self) -> None:
        closed = [piece for piece in self.work.pieces if piece.one == piece.other]
        rings = [piece for piece in closed if piece.length_m > 4 * SNAP_M]
        self._flag(rings, "Left out, as their two ends meet")
        short = [piece for piece in closed if piece.length_m <= 4 * SNAP_M]
        self._flag(short, "Lines of next to no length became joints")
        self.work.keep(piece for piece in self.work.pieces if piece.one != piece.other)

    def fold_doubles(self) -> None:
        """Two lines side by side between the same nodes are one pair, if no side is named."""
        if self.sided:
            return
        between: dict[frozenset[int], list[Piece]] = defaultdict(list)
        doubles = []
        for piece in self.work.pieces:
            others = between[frozenset((piece.one, piece.other))]
            apart_m = (np.hypot(*(self.work.middle(piece) - self.work.middle(o))) for o in others)
            if any(distance_m < _PAIR_M for distance_m in apart_m):
                doubles.append(piece)
            else:
                others.append(piece)
        self._flag(doubles, "Lines that run beside another were taken as its return pipe")
        self.draft.drawn_twice = 2 * len(doubles) > len(self.work.pieces) - len(doubles)
        dropped = set(doubles)
        self.work.keep(piece for piece in self.work.pieces if piece not in dropped)

    def close_gaps(self) -> None:
        work, degrees, marked = self.work, self._degrees(), set(self.work.marked)
        free = {node for node, degree in degrees.items() if degree == 1} - marked
        pairs = []
        for (line, (_, end)), (after, (start, _)) in pairwise(enumerate(work.ends)):
            if self.rows[line] is not self.rows[after] or not {end, start} <= free:
                continue
            if np.hypot(*(work.positions[end] - work.positions[start])[:2]) <= _PART_GAP_M:
                pairs.append((end, start))
                free -= {end, start}
        if self.snap_m > SNAP_M:
            pairs += self._loose_ends(free)
        for end, _ in pairs:
            x_m, y_m = work.positions[end][:2]
            self.draft.flag({"place": f"({x_m:.0f}, {y_m:.0f})"}, "Gaps were closed at", (x_m, y_m))
        work.merge(pairs)
        work.keep(piece for piece in work.pieces if piece.one != piece.other)

    def _loose_ends(self, free: set[int]) -> list[tuple[int, int]]:
        """Each joins the nearest line that is not its neighbour, unless a mark is nearer."""
        from scipy.spatial import KDTree

        work, pairs = self.work, []
        marks = KDTree(self.spots[:, :2]) if len(self.spots) else None
        lines_at: dict[int, set[int]] = defaultdict(set)
        for piece in work.pieces:
            lines_at[piece.one].add(piece.line)
            lines_at[piece.other].add(piece.line)
        far_end = {p.one: p.other for p in work.pieces} | {p.other: p.one for p in work.pieces}
        joined = set()
        for end in sorted(free):
            own, point = lines_at[far_end[end]], work.positions[end]
            reach_m = min(self.snap_m, marks.query(point[:2])[0] if marks else np.inf)
            foot = work.nearest(point, reach_m, lambda p, own=own: p.line not in own)  # type: ignore[misc]
            if foot and end not in joined:
                piece = work.pieces[foot.piece]
                # Two ends that overshoot each other join as ends, and leave no stub.
                stops = ((piece.one, piece.from_m), (piece.other, piece.to_m))
                near = [n for n, m in stops if n in free and abs(m - foot.at_m) <= self.snap_m]
                pairs.append((end, near[0] if near else work.node_at(foot)))
                joined |= set(pairs[-1])
        return pairs

    def _parts(self) -> nx.utils.UnionFind:
        parts = nx.utils.UnionFind()
        for piece in self.work.pieces:
            parts.union(piece.one, piece.other)
        for foot, station, _ in self.services:
            parts.union(foot, station)
        return parts

    def connect_marks(self, problems: Problems) -> None:
        """Plants join the nearest line. Others join the nearest one that a plant feeds."""
        work, degrees, parts = self.work, self._degrees(), self._parts()
        reach_m = max(self.mapping.service_m, self.snap_m)
        sources = [row.get("kind") in _SOURCES for row in self.marks]
        fed: set[int] = set()

        def is_fed(piece: Piece) -> bool:
            return parts[piece.one] in fed

        for at in sorted(range(len(sources)), key=lambda at: not sources[at]):
            row, node = self.marks[at], work.marked[at]
            if degrees[node] and (sources[at] or parts[node] in fed):
                fed.add(parts[node])
                continue
            if row.get("kind") == "junction":
                continue
            most_m = _PAIR_M if degrees[node] else reach_m
            spot, anywhere = self.spots[at], sources[at] or not fed
            foot = work.nearest(spot, most_m, _anywhere if anywhere else is_fed)
            if foot:
                part = parts[work.pieces[foot.piece].one]
                joined = self._connect(at, foot, on_its_twin=bool(degrees[node]))
                parts.union(part, *joined)
                fed.add(parts[part])
                degrees[work.marked[at]] += 1
            elif degrees[node]:
                continue  # on a line that no plant feeds, which a later check reports
            elif self.mapping.unreached == "leave out" and not sources[at]:
                what = f"Left out, as no line that a plant feeds passes within {reach_m:g} m"
                self.draft.flag(row, what, spot, serious=True)
            else:
                cause = f"no line that a plant feeds passes within {reach_m:g} m"
                problems.add(row["place"], cause, "See `service_m` in a mapping", file=row["file"])

    def _connect(self, at: int, foot: Foot, *, on_its_twin: bool) -> list[int]:
        """Returns the nodes that now belong to the line's part of the network."""
        street = self.rows[self.work.pieces[foot.piece].line]
        node = self.work.node_at(foot)
        if on_its_twin:
            self.work.marked[at] = node
            return [node]
        self.services.append((node, self.work.marked[at], street))
        return [node, self.work.marked[at]]

    def drop_idle_parts(self) -> None:
        """Lines with no station on them: a street apart, or a return side that no column names."""
        parts, marks = self._parts(), zip(self.work.marked, self.marks, strict=True)
        stations = [(node, row.get("kind")) for node, row in marks if row.get("kind") != "junction"]
        if not any(kind in _SOURCES for _, kind in stations):
            return  # the plant may yet be named by its node
        used = {parts[node] for node, _ in stations}
        idle = [piece for piece in self.work.pieces if parts[piece.one] not in used]
        idle_m = sum(piece.length_m for piece in idle)
        self._flag(idle, f"Left out, as they are joined to no plant or load ({idle_m:,.0f} m)")
        self.work.keep(piece for piece in self.work.pieces if parts[piece.one] in used)

    def add_to_draft(self) -> None:
        draft, work = self.draft, self.work
        nodes = sorted({*self._degrees(), *(station for _, station, _ in self.services)})
        at_node: dict[int, list[Row]] = {node: [] for node in nodes}
        for node, row in zip(work.marked, self.marks, strict=True):
            if node in at_node:
                at_node[node].append(row)
            elif row.get("kind") == "junction":
                draft.flag(row, "Junctions that lie on no pipe were left out", row["parts"][0][0])
        for marks in at_node.values():
            marks.sort(key=lambda row: row.get("kind") == "junction")
        names = [name_of(marks[0]) if marks else None for marks in at_node.values()]
        ids = dict(zip(nodes, unique_ids(names, range(1, len(nodes) + 1), "node"), strict=True))
        rows = {}
        for node, id_ in ids.items():
            unmarked = {"kind": "junction", "place": f"{id_}, at the end of a line"}
            rows[node] = position(work.positions[node]) | (at_node[node] or [unmarked])[0]
            rows[node]["id"] = id_
        draft.nodes += rows.values()
        self._add_pipes(ids, rows)
        for node, marks in at_node.items():
            for row in marks[1:]:
                if row.get("kind") != "junction":
                    draft.add_beside(rows[node], row | {"id": name_of(row)})

    def _add_pipes(self, ids: dict[int, str], nodes: dict[int, Row]) -> None:
        draft, work = self.draft, self.work
        pieces = sorted(work.pieces, key=lambda piece: (piece.line, piece.from_m))
        drawn_m = {id(row): sum(map(length_of, row["parts"])) for row in self.rows}
        names = [*ids.values(), *(name_of(self.rows[piece.line]) for piece in pieces)]
        names += [f"to_{ids[station]}" for _, station, _ in self.services]
        pipe_ids = iter(
            unique_ids(names, range(1 - len(ids), len(names) - len(ids) + 1), "pipe")[len(ids) :]
        )
        for piece in pieces:
            row, line = self.rows[piece.line], work.lines[piece.line]
            length_m = row.get("length_m", drawn_m[id(row)])
            if isinstance(length_m, float):  # a stated length is shared among the pieces
                length_m = (length_m or drawn_m[id(row)]) * (piece.length_m / drawn_m[id(row)])
            ends = {"from": ids[piece.one], "to": ids[piece.other]}
            draft.pipes.append(row | ends | {"id": next(pipe_ids), "length_m": length_m})
            for node, at_m in ((piece.one, piece.from_m), (piece.other, piece.to_m)):
                if "elevation_m" not in nodes[node] and not np.isnan(line[:, 2]).any():
                    nodes[node]["elevation_m"] = float(point_at(line, at_m)[2])
        split = Counter(piece.line for piece in pieces)
        places = (self.rows[line]["place"] for line, count in split.items() if count > 1)
        draft.notes.about(places, "Split where a point or another line's end touches them")
        lengths_m = [length_of(np.array([work.positions[n] for n in s[:2]])) for s in self.services]
        what = f"Service pipes ({sum(lengths_m):,.0f} m in all) were added"
        for (foot, station, street), length_m in zip(self.services, lengths_m, strict=True):
            ends = {"from": ids[foot], "to": ids[station], "id": next(pipe_ids)}
            kept = {name: street[name] for name in street if not name.startswith(("pump", "parts"))}
            draft.pipes.append(kept | ends | {"length_m": length_m, "service": True})
            draft.flag({"place": ids[station]}, what, work.positions[foot])
