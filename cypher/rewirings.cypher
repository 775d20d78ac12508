// The active rewirings, newest first, with their plan and their cost in nDCG.
// The costs of the rewirings in one list add up to 1 - ndcg.
MATCH (rewiring:OfframpRewiring {graph: /*$graph*/ 'default'})
USING INDEX SEEK rewiring:OfframpRewiring(graph, source)
WHERE rewiring.source IS NOT NULL
WITH rewiring ORDER BY rewiring.at DESC, rewiring.source, rewiring.rank LIMIT /*$limit*/ 100
CALL (rewiring) {
  MATCH (item:`Item`)-[edge:`RECOMMENDS`]->(:`Item`)
  USING INDEX SEEK item:`Item`(`id`)
  WHERE item.`id` IN [rewiring.source, toIntegerOrNull(rewiring.source)]
    AND toString(item.`id`) = rewiring.source
  WITH edge, item.`offramp_ranking` AS ranking, item.`offramp_scores` AS scores
  WITH edge, 1 / (1 + log(1 + edge.`rank`) / log(2)) AS discount,
       coalesce([place IN range(0, size(ranking) - 1)
                 WHERE ranking[place] = toString(edge.`replaces`) | scores[place]][0],
                edge.`relevance`) AS upstream
  RETURN sum(discount * upstream) AS ideal,
         sum(CASE edge.`rank` WHEN rewiring.rank
             THEN discount * (upstream - edge.`relevance`) END) AS lost
}
RETURN rewiring.plan AS plan,
       rewiring.at AS at,
       rewiring.source AS source,
       rewiring.rank AS rank,
       rewiring.removed AS removed,
       rewiring.added AS added,
       CASE WHEN ideal > 0 THEN lost / ideal ELSE 0.0 END AS cost,
       rewiring.ndcg AS ndcg
ORDER BY at DESC, source, rank;
