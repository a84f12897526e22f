"""Bytes between ranks: MPI, a seeded simulation of it, the wire format, and the launcher."""
