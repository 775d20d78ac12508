"""A site under a name of its own, for fixtures that outlive one test or need other names."""

import contextlib
import os
from unittest.mock import patch

from tests.commands import offramp
from tests.live import Site


class OwnSite(Site):
    """Its commands get its settings without a change to the environment that outlasts them."""

    def __init__(self, neo4j_server, kafka_server, graph, **settings):
        super().__init__(neo4j_server, kafka_server, graph)
        self.env |= {f"OFFRAMP_{name.upper()}": value for name, value in settings.items()}
        self.label = quoted(self.env["OFFRAMP_ITEM_LABEL"])

    def offramp(self, *arguments, status=0, **settings):
        others = {k: v for k, v in os.environ.items() if not k.upper().startswith("OFFRAMP_")}
        more = {f"OFFRAMP_{name.upper()}": str(value) for name, value in settings.items()}
        with patch.dict(os.environ, others | self.env | more, clear=True):
            return offramp(*arguments, status=status)

    def drop_indexes(self):
        for kind in "CONSTRAINT", "INDEX":
            found = self.cypher(
                f"SHOW {kind} YIELD name, labelsOrTypes WHERE labelsOrTypes = [$label] RETURN name",
                label=self.env["OFFRAMP_ITEM_LABEL"],
            )
            for row in found:
                self.cypher(f"DROP {kind} {quoted(row['name'])}")


def quoted(name):
    return "`" + name.replace("`", "``") + "`"


def own_site(neo4j_server, kafka_server, graph, **settings):
    return contextlib.closing(OwnSite(neo4j_server, kafka_server, graph, **settings))
