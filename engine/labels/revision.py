"""What a new verdict or withdrawal does to the verdicts that an item already has."""

from collections.abc import Collection, Sequence

from offramp.engine.labels.harm import HarmRules, Verdict

EVERY = "*"
"""The category under which a withdrawal of all verdicts keeps its version, once its labeller has
given a new verdict with no category."""


def newer_version(known: Sequence[Verdict], new: Verdict, topics: Collection[str]) -> int | None:
    """Return the version that outdates a new verdict, if the item has one.

    `topics` are the label topics. Each is the labeller of its events that name none.
    """
    if new.version is None:
        return None
    sole_topic = len(topics) == 1 and new.labeller in topics
    versions = (
        old.version
        for old in known
        if old.labeller == new.labeller or (sole_topic and old.stand_in)
        if old.category == new.category or _covers_all(old, topics)
    )
    return max((v for v in versions if v is not None and v > new.version), default=None)


def revised(
    known: Sequence[Verdict], new: Verdict, topics: Collection[str], rules: HarmRules
) -> list[Verdict]:
    """Return an item's verdicts after a new one that is not outdated.

    >>> known = [Verdict("a", "hoax", 1.0), Verdict("a", "scam", 1.0), Verdict("b", "scam", 1.0)]
    >>> after = revised(known, Verdict("a", "scam", None), (), HarmRules())
    >>> [verdict[:3] for verdict in after]
    [('a', 'hoax', 1.0), ('a', 'scam', None), ('b', 'scam', 1.0)]
    """
    covers_all = _covers_all(new, topics) and not new.stand_in
    kept, version = [], new.version
    for old in known:
        if old[:2] == new[:2]:
            version = old.version if version is None else version
            if (
                _covers_all(old, topics)
                and old.version is not None
                and not _covers_all(new, topics)
            ):
                kept.append(old._replace(category=EVERY))
        elif old.category == EVERY and any(v[:2] == old[:2] for v in kept):
            continue
        elif not (covers_all and old.labeller == new.labeller) or _is_newer(old, new):
            kept.append(old)
        elif new.version is None and old.version is not None:
            kept.append(Verdict(old.labeller, old.category, None, old.version))
    # A withdrawal is kept for its version, or to show that its labeller has spoken.
    spoke = not new.stand_in and (new.labeller or new.category)
    if new.grade is not None or version is not None or spoke:
        kept.append(new._replace(version=version))
    if not new.stand_in and (not new.labeller or new.labeller in topics):
        speakers = topics if new.labeller else ("",)
        kept = [v for v in kept if not (v.stand_in and _all_spoke(speakers, v, kept, rules))]
    return sorted(kept, key=lambda verdict: verdict[:2])


def _covers_all(verdict: Verdict, topics: Collection[str]) -> bool:
    """Return whether a verdict takes the place of its labeller's verdicts in every category.

    A withdrawal with no category does, and so does a label that names neither.
    """
    unnamed = not verdict.labeller or verdict.labeller in topics
    return verdict.category in ("", EVERY) and (unnamed or verdict.grade is None)


def _is_newer(old: Verdict, new: Verdict) -> bool:
    return old.version is not None and new.version is not None and old.version > new.version


def _all_spoke(
    speakers: Collection[str], stand_in: Verdict, verdicts: Sequence[Verdict], rules: HarmRules
) -> bool:
    """Return whether each of these labellers has spoken on all that a stand-in may be about."""
    about = {stand_in.category} if stand_in.category else {*rules.harmful_labels} or {""}
    for speaker in speakers:
        spoken = {v.category for v in verdicts if v.labeller == speaker and not v.stand_in}
        if "" not in spoken and not about <= spoken:
            return False
    return True
