// A null among the changes removes that property.
CALL () {
  UNWIND $updates AS row
  MATCH ()-[edge]->() WHERE elementId(edge) = row.edge
  SET edge += row.changes
}
CALL () {
  UNWIND $unparks AS row
  MATCH (item)-[parked]->(target) WHERE elementId(parked) = row.edge
  CREATE (item)-[edge:`RECOMMENDS`]->(target)
  SET edge = properties(parked)
  SET edge += row.changes
  DELETE parked
}
CALL () {
  UNWIND $creates AS row
  MATCH (item:`Item` {`id`: row.source}), (target:`Item` {`id`: row.target})
  CREATE (item)-[edge:`RECOMMENDS`]->(target)
  SET edge += row.changes
}
CALL () {
  UNWIND $deletes AS id
  MATCH ()-[edge]->() WHERE elementId(edge) = id
  DELETE edge
}
UNWIND $ids AS id
MATCH (item:`Item` {`id`: id})
REMOVE item.`offramp_ranking`, item.`offramp_scores`, item.`offramp_version`, item.`offramp_served`,
       item.`offramp_clicks`, item.`offramp_found`, item.`offramp_checksum`
