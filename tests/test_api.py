import re

import pytest

from relocate import RelocateError, api
from relocate.files import PACKAGE

EXAMPLES = re.findall(r"```python\n(.*?)```", (PACKAGE.parent / "docs/api.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("number", range(2))
def test_the_documented_examples_run(number, monkeypatch):
    assert len(EXAMPLES) == 2
    monkeypatch.chdir(PACKAGE.parent)
    exec(EXAMPLES[number], {})


def test_wrong_arguments_are_named(tmp_path):
    with pytest.raises(RelocateError, match="not a dict"):
        api.run({"event_id": []})
    with pytest.raises(RelocateError, match="holds no results"):
        api.Results(tmp_path)
    with pytest.raises(RelocateError, match="phase PKKP is not modelled"):
        api.travel_times("PKKP", 100, 10)
