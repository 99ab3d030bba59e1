"""The names of the ports that `--copy-pins` gives each copy."""

from ..hdl.surroundings import Box


def copy_names(name: str, copies: int) -> tuple[str, ...]:
    return tuple(f"{name}_copy{copy}" for copy in range(copies))


def with_copy_ports(box: Box, copies: int) -> Box:
    """A memory whose module has each pin once for each copy."""
    ports = []
    for port in box.ports:
        names = zip(copy_names(port.name, copies), copy_names(port.pin, copies), strict=True)
        ports += [port._replace(name=name, pin=pin) for name, pin in names]
    return box._replace(ports=tuple(ports))
