"""The kinds of process. Each file has the class that models subclass, and the host that synchronizes it."""
