import ast
from dataclasses import replace
from pathlib import Path

import pytest

from offramp.engine import Model, Segregation, generate, plan
from offramp.engine.analysis import simulated_viewers
from offramp.engine.analysis.simulated_checks import check_by_simulation
from tests.engine import graphs


def test_a_million_viewers_meet_what_a_plan_states():
    catalogue = generate("news", 1000, model=Model(escape=3))
    result = plan(Segregation(catalogue), budget=20, max_relevance_loss=0.005)
    checks = {(check.figure, check.lists): check for check in check_by_simulation(catalogue)}
    assert len(checks) == 6 and all(c.simulated.agrees(c.stated) for c in checks.values())
    before, after = checks["Exposure", "upstream"], checks["Exposure", "served"]
    assert (before.stated, after.stated) == (result.before.exposure, result.after.exposure)
    assert after.simulated.viewers == 1_000_000 and not after.simulated.agrees(1.01 * after.stated)
    assert checks["Largest finite z", "served"].stated == pytest.approx(
        result.after.max_segregation
    )


@pytest.mark.parametrize("seed", range(9))
def test_with_grades_stops_measured_clicks_and_traffic(seed):
    catalogue = graphs.with_measurements(graphs.random_graph(seed, escape=1 + seed % 3), seed)
    catalogue = catalogue.upstream_copy(replace(catalogue.model, clicks="measured", stop=0.05))
    for item in range(0, 9, 2):
        catalogue.set_label(item, 0.6)
    plan(Segregation(catalogue), k=3)
    checks = check_by_simulation(catalogue, 30_000)
    assert len(checks) == 6 and all(check.simulated.agrees(check.stated) for check in checks)


def test_the_simulation_imports_nothing_of_offramp():
    nodes = ast.walk(ast.parse(Path(simulated_viewers.__file__).read_text()))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports and not [line for line in imports if "offramp" in line]
