"""How the specimen moves, as functions of time."""
