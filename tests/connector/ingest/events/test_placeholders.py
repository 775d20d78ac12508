"""Debezium's placeholder, in each form that `UnchangedToastedPlaceholder` gives it."""

import json

import pytest

from offramp.connector.ingest.events.decoder import BadEvent, Decoder
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import DeleteEvent

TEXT = "__debezium_unavailable_value"
FORMS = {
    "text or jsonb": TEXT,
    "text[]": [TEXT],
    "bigint[]": list(TEXT.encode()),
    "float[]": [float(byte) for byte in TEXT.encode()],
    "numeric[] as strings": [f"{byte}.00" for byte in TEXT.encode()],
    "uuid[]": ["b68a35a7-17ad-35b3-af2a-ae46edb4545a"],
    "hstore": {TEXT: TEXT},
    "hstore as JSON": f'{{"{TEXT}":"{TEXT}"}}',
}
ROW = {"id": 7, "related": ["a", "b"], "scores": [0.9, 0.8], "harmful": True}


def events(record, **settings):
    return Decoder(EventSettings(**settings)).events(None, json.dumps(record).encode())


def update(**columns):
    return {"op": "u", "before": None, "after": ROW | columns}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("column", ["related", "scores"])
def test_it_is_never_taken_for_a_ranking_or_its_scores(form, column):
    unwrapped = ROW | {column: FORMS[form], "__op": "u"}
    for record in update(**{column: FORMS[form]}), unwrapped:
        with pytest.raises(BadEvent, match=f"'{column}' holds Debezium's .*REPLICA IDENTITY FULL"):
            events(record)


def test_a_column_that_the_user_named_counts_whatever_its_name():
    with pytest.raises(BadEvent, match="'shelf' holds"):
        events(update(shelf=TEXT), event_fields="recommendations=shelf")


def test_it_does_no_harm_in_a_column_that_is_not_read_or_in_a_deleted_row():
    assert events(update(transcript=TEXT, embedding=FORMS["float[]"])) == events(update())
    deletion = {"op": "d", "before": {"id": 7, "related": [TEXT]}, "after": None}
    assert events(deletion) == [DeleteEvent(item="7")]
