import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from offramp.engine.linalg import compiled

INNER = "from .compiled import kernel\n\n@kernel()\ndef inner():\n    return {}\n"
OUTER = """
from .compiled import kernel
from .inner import inner

@kernel()
def outer():
    return inner()

print(outer(), sum(outer.stats.cache_hits.values()))
"""


def test_a_cached_kernel_is_not_used_after_one_that_it_calls_has_changed(tmp_path):
    def result_and_cache_hits():
        command, env = [sys.executable, "-Bc", "import old.linalg.outer"], dict(os.environ)
        env.pop("NUMBA_CACHE_DIR", None)
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    (folder := tmp_path / "old" / "linalg").mkdir(parents=True)
    shutil.copy(Path(compiled.__file__), folder)
    (folder / "outer.py").write_text(OUTER)
    (folder / "inner.py").write_text(INNER.format(1))
    assert [result_and_cache_hits() for _ in range(2)] == [["1", "0"], ["1", "1"]]
    (folder / "inner.py").write_text(INNER.format(2))
    assert result_and_cache_hits() == ["2", "0"]


PLANS = """
import json, sys
from numba.core import event
from offramp.engine import Segregation, plan
from offramp.engine.linalg import compiled
from tests.engine import graphs

compiled.INTERPRETED_SECONDS = float(sys.argv[1])
results = []
with event.install_recorder("numba:compile") as compilations:
    for seed, model in enumerate([{}, {"escape": 3}, {"lean": 3}, {"escape": 2, "lean": 3}]):
        for limits in {"k": 3}, {"k": 2, "strategy": "greedy"}, {"max_relevance_loss": 0.02}:
            catalogue = graphs.random_graph(seed, 12, stop=0.02, **model)
            found = plan(Segregation(catalogue), **limits)
            results += found.after.max_segregation, found.after.exposure, found.floor
print(json.dumps([results, len(compilations.buffer)]))
"""


def test_small_plans_need_no_compiler_and_are_as_good_as_compiled_ones(
    tmp_path, capsys, monkeypatch
):
    new = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CACHE_LOCATOR_CLASSES": ""}
    command = [sys.executable, "-c", PLANS, "inf"]
    interpreted, compilations = json.loads(
        subprocess.check_output(command, cwd=Path(__file__).parents[3], env=os.environ | new)
    )
    monkeypatch.setattr(compiled, "INTERPRETED_SECONDS", 0.0)
    monkeypatch.setattr(sys, "argv", ["", "0"])
    exec(PLANS, {})
    assert compilations == 0
    assert interpreted == pytest.approx(json.loads(capsys.readouterr().out)[0], rel=1e-4)


def test_a_twin_stands_in_only_for_small_inputs_and_for_a_while(monkeypatch):
    def total(values):
        return values[0] + values[-1]

    monkeypatch.setattr(compiled, "_on_disk", lambda _: False)
    monkeypatch.setattr(compiled._INTERPRETER, "seconds", 0.0)
    fast = compiled.kernel(twin=lambda _: "twin")(total)
    small, large = np.ones(2), np.ones(compiled.SMALL_ARRAY + 1)
    assert fast(small) == "twin" and compiled._INTERPRETER.seconds > 0
    assert not compiled.has_to_wait(fast, [(small, large)])
    compiled.always_compile()
    assert fast(small) == 2
