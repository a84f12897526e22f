"""Bytes between ranks: MPI, shared memory, a seeded simulation, the wire format, and the launcher."""
