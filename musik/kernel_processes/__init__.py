"""Processes with negative ids, scheduled like any other: proxies of remote ranks, the reflector and the stopper."""
