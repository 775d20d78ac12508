// Statements that each run alone.
CREATE CONSTRAINT IF NOT EXISTS FOR (state:OfframpState) REQUIRE state.graph IS UNIQUE;
CREATE CONSTRAINT IF NOT EXISTS FOR (item:`Item`) REQUIRE item.`id` IS UNIQUE;
CREATE INDEX IF NOT EXISTS FOR (item:`Item`) ON (item.`segregation`);
CREATE INDEX IF NOT EXISTS FOR (rewiring:OfframpRewiring) ON (rewiring.graph, rewiring.source);
CREATE INDEX IF NOT EXISTS FOR (change:OfframpChange) ON (change.graph, change.at);
CREATE INDEX IF NOT EXISTS FOR (change:OfframpChange) ON (change.graph, change.source);
CREATE INDEX IF NOT EXISTS FOR (point:OfframpPoint) ON (point.graph, point.at);
CREATE INDEX IF NOT EXISTS FOR (trap:OfframpTrap) ON (trap.graph);
CREATE INDEX IF NOT EXISTS FOR (parcel:OfframpOutbox) ON (parcel.graph, parcel.sequence);
CREATE INDEX IF NOT EXISTS FOR (request:OfframpRequest) ON (request.graph);
CALL db.awaitIndexes(3600)
