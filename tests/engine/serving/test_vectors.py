"""The published rule: Python and JavaScript give the answers of the vectors."""

import json
import subprocess

from stack.tools import require
from tests.engine.serving import vectors


def javascript(path):
    command = [require("node", "nodejs"), vectors.FOLDER / "rerank.mjs", path]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_the_published_vectors_are_current_and_the_reranker_passes_them():
    published = json.loads(vectors.PATH.read_text())
    assert published == vectors.vectors()
    found = {vector["name"]: vectors.answer_to(vector) for vector in published}
    assert found == {vector["name"]: vector["answer"] for vector in published}


def test_the_javascript_passes_them_and_a_thousand_more_and_notices_a_wrong_one(tmp_path):
    cases = [*json.loads(vectors.PATH.read_text()), *vectors.vectors(1000)]
    wrong = cases[0] | {"name": "wrong", "answer": cases[1]["answer"]}
    vectors.write(tmp_path / "more.json", [*cases, wrong])
    done = javascript(tmp_path / "more.json")
    assert done.stdout == f"failed: wrong\n{len(cases)} of {len(cases) + 1} vectors pass\n"
    assert done.returncode == 1
