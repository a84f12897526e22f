"""The keys `in`, `out` and `link`, which coupled models and cell spaces share."""

from musik.devs.cdpp import literals
from musik.devs.cdpp.literals import POSITION
from musik.devs.cdpp.sections import Section
from musik.devs.coupled import Coupled, End, Network

LINK_END = rf"([^ @(),]+)(?: ?@ ?([^ @(),]+)(?: ?({POSITION}))?)?"  # a port, a component, a cell


def port_list(section: Section, key: str) -> list[str]:
    """The names that a key lists."""
    return list(dict.fromkeys(name for word in section.words(key) for name in word.text.split(",") if name))


def connect_links(section: Section, network: Network) -> None:
    """Make the couplings of a section."""
    ends = []
    for match, word in section.phrase("link").items(LINK_END, "a port, port@component or port@model(i,j)"):
        port, name, cell = match.groups()
        end: End = (name, port)
        if cell:
            end = (literals.position(cell, word), port)
        elif isinstance(network, Coupled) and name in network.components:
            component = network.components[name]  # a Python model may have capitals in its ports
            end = (name, next((own for own in (*component.inputs, *component.outputs) if own.lower() == port), port))
        elif name == section.name.text:
            end = (None, port)
        ends.append((end, word))
    for (source, word), (target, _) in zip(ends[::2], ends[1::2], strict=False):
        # CD++ does not mind whether a model's own port is listed under `in` or `out`, and published models mix them up.
        if source[0] is None and source[1] in network.outputs and source[1] not in network.inputs:
            network.inputs += (source[1],)
        if target[0] is None and target[1] in network.inputs and target[1] not in network.outputs:
            network.outputs += (target[1],)
        try:
            network.connect(source, target)
        except ValueError as error:
            raise word.error(str(error)) from None
    if len(ends) % 2:
        raise ends[-1][1].error("expected a source and a destination in the link, but found only one")
