import runpy
from importlib.util import find_spec

import pytest

import probewise
from tests.docs.pages import ROOT


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
@pytest.mark.skipif(find_spec("transformers") is None, reason="needs the extra 'examples'")
def test_the_small_models_are_collected_learned_and_served(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples" / "small_models.py"))["main"](40, tmp_path)
    assert capsys.readouterr().out.count("% sure") == 5
    assert probewise.inspect(tmp_path / "served").scenarios == 5
