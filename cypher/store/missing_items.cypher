UNWIND $ids AS id
WITH id WHERE NOT EXISTS { (:`Item` {`id`: id}) }
RETURN toString(id)
