"""The searches. Each is a kernel ``(space, structure, probes, results, scratch)`` that answers a batch of queries."""
