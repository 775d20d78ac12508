CALL () {
  MATCH (old:OfframpReview {graph: $graph})
  DELETE old
}
UNWIND $rows AS row
CREATE (suspect:OfframpReview {graph: $graph})
SET suspect += row
