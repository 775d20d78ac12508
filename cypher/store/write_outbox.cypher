CREATE (:OfframpOutbox {graph: $graph, sequence: $sequence, messages: $messages, at: datetime()})
