import pytest

from agm_twin.core.errors import InputError
from agm_twin.core.settings import Duration, Positive, Section
from agm_twin.io.config import read_toml, validate


class Pump(Section):
    head_kpa: Positive
    every: Duration = 60.0


class Station(Section):
    name: str
    pumps: tuple[Pump, ...] = ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_is_read_as_windows_editors_save_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('name = "Süd"\r\n'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "Süd"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ('a = 1\nname = "Süd"'.encode("cp1252"), "line 2: is not UTF-8"),
        (b"a = 1\nstep = 15min", "not valid TOML.*line 2"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b" " * 16_000_001, "over the limit of 16 MB"),
    ],
    ids=["code page", "syntax", "nesting", "size"],
)
def test_an_unreadable_file_is_refused_with_its_cause(tmp_path, data, cause):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "a.toml")


def test_every_problem_is_named_by_its_key():
    pumps = [{"head_kpa": 1, "every": "1h 30min"}, {"head_kPa": 1}, {"head_kpa": -1, "every": 5}]
    with pytest.raises(InputError) as error:
        validate({"pumps": pumps}, Station, "a.toml")
    assert {problem.place: problem.cause for problem in error.value.problems} == {
        "name": "is missing",
        "pumps[2].head_kpa": "is missing",
        "pumps[2].head_kPa": "unknown key. Did you mean 'head_kpa'?",
        "pumps[3].head_kpa": "is -1, but should be greater than 0",
        "pumps[3].every": "5 is not a duration such as '30s', '15min', '6h' or '2d'",
    }
