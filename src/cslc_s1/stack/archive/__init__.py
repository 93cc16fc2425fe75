"""ASF's archive as the source of a stack's SAFEs, and the other inputs that are downloaded."""
