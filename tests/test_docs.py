"""The manual matches the product."""

import json
import re

import pytest
from pydantic import BaseModel
from synthetic import settings

from relocate.catalog import flags, schemas
from relocate.config import Settings
from relocate.config_text import read_config
from relocate.files import PACKAGE
from relocate.running.graph import STAGES

ROOT = PACKAGE.parent


def setting_rows(model=Settings, prefix=""):
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from setting_rows(type(field.default), f"{name}.")
        else:
            default = "" if field.default in (None, ()) else "`" + json.dumps(field.default).replace('"', "") + "`"
            yield f"| `{prefix}{name}` | {default} | {field.description} |"


def test_every_setting_is_listed_with_its_default():
    listed = (ROOT / "docs/settings.md").read_text().splitlines()
    assert [row for row in setting_rows() if row not in listed] == []


def test_every_flag_is_explained():
    assert [code for code in flags.MEANINGS if f"| `{code}` |" not in (ROOT / "docs/evaluation.md").read_text()] == []


@pytest.mark.parametrize(
    "schema",
    ["ORIGINS", "ARRIVALS", "STATION_TERMS", "CLUSTERS", "CONVERGENCE", "CALIBRATION", "DUPLICATES", "STATION_FAULTS"],
)
def test_every_result_column_is_explained(schema):
    words = set(re.findall(r"\w+", (ROOT / "docs/tables.md").read_text()))
    assert set(getattr(schemas, schema).names) - words - set(schemas.COVARIANCE) == set()


def test_every_column_of_the_structure_is_explained():
    words = set(re.findall(r"\w+", (ROOT / "docs/structure.md").read_text()))
    assert {name for schema in schemas.STRUCTURE.values() for name in schema.names} - words == set()


def test_every_stage_is_listed():
    assert [name for name in STAGES if f"`{name}`" not in (ROOT / "docs/scale.md").read_text()] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if heading else [""]
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], page.name


@pytest.mark.parametrize("name", ["demo", "isc"])
def test_the_example_settings_are_valid(name):
    assert settings().changed(read_config(ROOT / f"catalogs/{name}.yaml")).out.name == name
