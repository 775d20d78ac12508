// The index orders equal scores differently under each limit, so all pages come from one limit.
CALL db.index.fulltext.queryNodes($index, $words, {limit: $most}) YIELD node, score
RETURN toString(node.`id`) AS id ORDER BY score DESC, id SKIP $skip LIMIT $limit
