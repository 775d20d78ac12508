CALL db.index.fulltext.queryNodes($index, $words, {skip: $skip, limit: $limit}) YIELD node
RETURN toString(node.`id`)
