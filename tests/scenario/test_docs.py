import re
import typing

from agm_twin.core.settings import Section
from agm_twin.scenario.schema import ScenarioFile
from tests.tutorial import DOCS, run_tutorial

PAGE = (DOCS / "scenarios.md").read_text(encoding="utf-8")


def sections_in(annotation):
    if inner := typing.get_args(annotation):
        return [section for part in inner for section in sections_in(part)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, Section) else []


def assert_documented(schema, text):
    for key, field in schema.model_fields.items():
        if field.exclude:  # of the dispatch alone: a scenario refuses it as an unknown key
            continue
        heading = re.search(rf"^### `\[+{key}\]+`(.*?)^##", PAGE, re.MULTILINE | re.DOTALL)
        for section in sections_in(field.annotation):
            assert_documented(section, heading[1] if heading else text)
        if not heading:
            assert f"`{key}`" in text
        # Durations are held in seconds, and are shown with their unit.
        if isinstance(field.default, float) and field.default < 900:
            defaults = " ".join(re.findall(rf"\| `{key}` \|([^|]*)", text))
            assert f"{field.default:g}" in re.split("[ ,]+", defaults), key


def test_the_reference_has_every_key_with_its_default():
    assert_documented(ScenarioFile, PAGE)


def test_the_examples_run(tmp_path):
    run_tutorial("scenarios.md", tmp_path)
