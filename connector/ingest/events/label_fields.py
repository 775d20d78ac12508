"""From the fields of a record to a label event for each category that it names."""

import math
from typing import Any

from offramp.connector.ingest.events.document import USUAL, Document, find, validated
from offramp.connector.ingest.events.types import MAX_ID_LENGTH, BadEvent, Event, LabelEvent
from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.labels import Categories, Label, harm_of, means_harmless
from offramp.connector.ingest.fields.paths import look_up
from offramp.connector.ingest.fields.status import says_failed
from offramp.connector.ingest.fields.times import as_expiry
from offramp.connector.ingest.fields.values import MISSING, as_text
from offramp.engine.wording import shown

_NO_CATEGORIES = Categories((), ())
_MOST_CATEGORIES = 200


class LabelFields:
    def __init__(self, categories: Categories) -> None:
        self.categories = categories

    def path(self, document: Document) -> str | None:
        """Return the path of the field that holds the label."""
        path, given, usual = document.paths.get("label"), document.given(), USUAL["label"]
        if path == "none":
            return None
        if path:  # Another of the user's fields must not stand in for the one they named.
            found = look_up(document.fields, path) is not None
            return path if found else find(("harm", "harmful"), given)
        if self.categories:
            usual = (*usual[:3], "label", "labels", *names.CATEGORY, *names.CATEGORY_OF_GRADE)
        set_fields = tuple(key for key in given if key not in document.defaults)
        return find(usual[:3], set_fields) or find(usual[1:3], given) or find(usual, given)

    def verdicts(self, document: Document, common: dict[str, Any]) -> list[Event]:
        path, common = self.path(document), common | _text(document, "labeller")
        label = self._label(document, path)
        grades = self._with_category(label, document, path, "labeller" in common)
        if not any(grades.values()) and (failure := document.failure(says_failed)):
            raise BadEvent(f"{failure}, so its label is no verdict. Label the item again.")
        # A whole answer takes the place of its labeller's verdicts in every other category.
        clears = label.whole and ("labeller" in common or "" not in grades)
        events = [validated(common, LabelEvent)] if clears else []
        common |= _expiry(document) | _text(document, "reason")
        for category, harm in sorted(grades.items()):
            graded = 0 < harm < 1 or names.plain_name(path or "") == "harm"
            own = {"harm": harm} if graded else {"harmful": harm == 1}
            events.append(validated(common | own | {"category": category or None}, LabelEvent))
        return events

    def withdrawals(self, document: Document, common: dict[str, Any]) -> list[Event]:
        """Withdraw the categories that the record names, or with none all of its labeller's."""
        path, common = self.path(document), common | _text(document, "labeller")
        text = as_text(document.at(path)) or ""
        label = self._reader(path).read(text) or Label({self.categories.name(text): 1.0})
        if label.whole and "" in label.grades and "labeller" not in common:
            return []  # Taking a neutral label back leaves a harmful one in place.
        own = self._category(document, path)
        categories = sorted({name or own for name in label.grades} or {own})
        return [validated(common | {"category": name or None}, LabelEvent) for name in categories]

    def _reader(self, path: str | None) -> Categories:
        is_grade = names.plain_name(path or "") in names.HARM[:3]
        return _NO_CATEGORIES if is_grade else self.categories

    def _label(self, document: Document, path: str | None) -> Label:
        text, reader = as_text(document.at(path)) or "", self._reader(path)
        if (label := reader.read(text)) is None:
            raise BadEvent(
                f"The label {shown(text)} in {path!r} is not known. Send true, false or a grade "
                "from 0 to 1, or name the categories in harmful_labels and neutral_labels."
            )
        if not (path and label.grades):
            given = f"The label {shown(text)} is no verdict" if text else "The label is missing"
            raise BadEvent(f'{given}. Set "harmful" to true or false, or "harm" to 0–1.')
        if len(label.grades) > _MOST_CATEGORIES:
            raise BadEvent(f"It names over {_MOST_CATEGORIES} categories. Send fewer.")
        is_word = label.named or label.whole or text.lower() in ("harmful", "neutral", "safe")
        if means_harmless(path) and "" in label.grades and not (reader.coded or is_word):
            raise BadEvent(
                f"In {path!r}, true or a high grade would count as harmful. Name the value that "
                "is harmful in harmful_labels, such as false."
            )
        return label

    def _with_category(
        self, label: Label, document: Document, path: str | None, by_labeller: bool
    ) -> dict[str, float]:
        """Join a grade with the category beside it, or categories with the grade beside them."""
        if label.named and "label" not in document.paths:
            sure = by_labeller or names.plain_name(path or "") in names.CATEGORY_OF_GRADE
            field = find((*names.GRADE, *(names.STRENGTH if sure else ())), document.given())
            if (grade := harm_of(as_text(document.at(field)) or "")) is not None and grade >= 0:
                return {name: own * grade for name, own in label.grades.items()}
        if list(label.grades) != [""] or not (category := self._category(document, path)):
            return label.grades
        named = self.categories.harmful | self.categories.barred
        says_harmful = document.at(path) is True and not by_labeller
        if says_harmful and self.categories.harmful and category not in named:
            return label.grades  # The category is then more likely the item's genre.
        return {category: label.grades[""] * (category not in self.categories.neutral)}

    def _category(self, document: Document, label_path: str | None) -> str:
        path = document.path("category")
        if not path and self.categories and "category" not in document.paths:
            path = find(("label", "val"), document.given())
        value = None if path == label_path else document.at(path)
        is_name = type(value) in (str, int) and harm_of(str(value)) is None
        return self.categories.name(str(value)) if is_name else ""


def _text(document: Document, role: str) -> dict[str, str]:
    """Return a field that holds a name or a sentence. An object gives its `id` or its `name`."""
    value = document.get(role)
    if isinstance(value, dict):
        value = value.get(find(("id", "name"), tuple(value)) or "")
    text = str(value).strip()[:MAX_ID_LENGTH] if type(value) in (str, int) else ""
    return {} if text.lower() in MISSING else {role: text}


def _expiry(document: Document) -> dict[str, float]:
    if (value := document.get("expires", defaults=False)) is None:
        return {}
    if (time := as_expiry(as_text(value) or "")) is None:
        raise BadEvent(
            f"{document.path('expires')!r} is {shown(value)}. Send a time such as "
            '2025-03-01T10:00Z, or set `expires` to "none" in event_fields.'
        )
    return {} if time == math.inf else {"expires": time}
