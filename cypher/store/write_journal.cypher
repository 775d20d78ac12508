CREATE (:OfframpJournal {
  graph: $graph, sequence: $sequence, at: datetime(), items: $items, scored: $scored, scores: $scores,
  penalised: $penalised, penalties: $penalties
})
