"""Proving that an encoder and a corrector correct any one wrong bit, and flag any two.

SAT is slow to cancel one tree of XORs against another, so this goes in steps. The encoder is shown
to be linear, with a parity-check matrix whose columns are distinct and of odd weight. A word's
syndrome is then the sum of the columns of its wrong bits, whatever its data. The corrector has the
same encoder inside it, and is shown to act rightly on every syndrome.
"""

from ...hdl.host.errors import CheckFailed
from ..ecc.codes import hsiao_code
from .parts import Modules, box_with, port_nets
from .vectors import VectorCnf


def columns_of(width: int) -> list[int]:
    """Those of the parity-check matrix, for each bit of a word: the check bits, then the data."""
    code = hsiao_code(width)
    checks = code.length - width
    columns = [1 << place for place in range(checks)]
    columns += [code.encode(1 << place) % (1 << checks) for place in range(width)]
    if len(set(columns)) < len(columns) or any(own.bit_count() % 2 == 0 for own in columns):
        raise CheckFailed(f"the code for {width} bits has not distance 4")
    return columns


def check_encoder(modules: Modules, name: str, width: int) -> None:
    netlist, cnf = modules.read(name).netlist, VectorCnf()
    columns = columns_of(width)[-width:]
    count = hsiao_code(width).length - width
    values = cnf.evaluate(netlist, {})
    data = [values[net] for net in port_nets(netlist, "data", width, is_input=True)]
    for place, net in enumerate(port_nets(netlist, "checks", count, is_input=False)):
        wanted = cnf.parity(bit for bit, own in zip(data, columns, strict=True) if own >> place & 1)
        if cnf.can(cnf.parity([values[net], wanted])):
            raise CheckFailed(f"the encoder {name} gives a wrong check bit {place}")


def check_corrector(modules: Modules, name: str, width: int, *, flags: bool) -> str:
    """Returns the module of its encoder, which is taken to be right."""
    columns, encoder = columns_of(width), modules.type_of(name, "encoder")
    count = len(columns) - width
    box = box_with("encoder", encoder, {"data": width}, {"checks": count})
    netlist, cnf = modules.read(name, [box]).netlist, VectorCnf()
    values = cnf.evaluate(netlist, {})

    def port(port: str, width: int, *, is_input: bool = False) -> list[int]:
        return [values[net] for net in port_nets(netlist, port, width, is_input=is_input)]

    word = port("word", len(columns), is_input=True)
    syndrome = cnf.differences(port("encoder.checks", count, is_input=True), word[:count])
    is_wrong = [cnf.equal(syndrome, column) for column in columns]
    has_one, has_none = cnf.any(is_wrong), cnf.equal(syndrome, 0)
    is_near = cnf.any([has_one, has_none])
    right = cnf.differences(word, is_wrong)[count:]
    failures = {
        "checks another word": [-cnf.equal(port("encoder.data", width), word[count:])],
        "gives wrong data": [is_near, -cnf.equal(port("data", width), right)],
    }
    if flags:
        reported = port("corrected", 1) + port("uncorrectable", 1)
        failures["gives a wrong flag"] = [-cnf.equal(reported, [has_one, -is_near])]
    for failure, literals in failures.items():
        if cnf.can(*literals):
            raise CheckFailed(f"the corrector {name} {failure}")
    return encoder
