RETURN EXISTS { (:`Item`)-[:`RECOMMENDS`]->(:`Item`) } AS has_edges
