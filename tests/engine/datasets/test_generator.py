import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from offramp.engine import InputError, Model, Segregation
from offramp.engine.datasets.generator import generate
from offramp.engine.graph.options import RewiringOptions

KINDS = ["video", "news"]


def gini(values):
    ordered = np.sort(values)
    return 1 - (2 * np.cumsum(ordered).sum() - ordered.sum()) / (len(ordered) * ordered.sum())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("items", "seed"), [(5000, 0), (5000, 1), (20_000, 2), (100_000, 3)])
def test_statistics_are_like_the_papers_at_every_size(kind, items, seed):
    catalogue = generate(kind, items, seed=seed)
    segregation = Segregation(catalogue)
    assert 0.43 <= catalogue.harm.mean() <= 0.65
    assert 100 < segregation.max < 720

    targets, _ = catalogue.upstream_block(np.arange(items, dtype=np.int32))
    spread = gini(np.bincount(targets.ravel(), minlength=items))
    assert spread > 0.9 if kind == "video" else spread < 0.5

    deep = np.flatnonzero(segregation.z > 30).astype(np.int32)
    parts = connected_components(segregation.walk.among(deep).matrix(), connection="strong")[1]
    depths = [
        segregation.z[deep[parts == p]].max() for p in np.flatnonzero(np.bincount(parts) > 20)
    ]
    assert len(depths) >= 4
    assert max(depths) > 1.5 * min(depths)

    options = RewiringOptions.of(catalogue, segregation.items)
    refused = [1 - options.allowed(tau).sum() / options.free.sum() for tau in (0.9, 0.99)]
    assert 0.005 < refused[0] < 0.2
    assert 0.5 < refused[1] < 0.95


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("items", [10, 33, 500])
@pytest.mark.parametrize("slots", [1, 2, 5, 20, 200])
def test_any_size_gives_sound_rankings_and_no_closed_trap(kind, items, slots):
    catalogue = generate(kind, items, seed=items + slots, model=Model(slots=slots))
    for item in range(items):
        targets, scores = catalogue.rankings.get(item)
        assert len({item, *targets}) == len(targets) + 1 > min(slots, items - 1)
        assert (np.diff(scores) <= 0).all() and 0 < scores[-1] <= scores[0] <= 1
        if items == 500 and slots <= 20 and catalogue.harm[item]:
            assert 2 <= len(catalogue.choices(item).spares) <= 5
    assert not Segregation(catalogue).traps()


def test_the_seed_decides_the_graph():
    first, again, other = (generate("video", 500, seed=seed).rankings for seed in (1, 1, 2))
    assert np.array_equal(first.targets, again.targets)
    assert np.array_equal(first.scores, again.scores)
    assert not np.array_equal(first.targets, other.targets)


@pytest.mark.parametrize(
    ("kind", "items", "seed", "cause"),
    [("music", 100, 0, "video or news"), ("news", 3, 0, "at least 10"), ("news", 99, -1, "seed")],
)
def test_bad_arguments_are_refused(kind, items, seed, cause):
    with pytest.raises(InputError, match=cause):
        generate(kind, items, seed=seed)
