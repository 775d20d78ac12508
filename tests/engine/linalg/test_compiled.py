import os
import shutil
import subprocess
import sys
from pathlib import Path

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
