"""The attributes that keep redundancy through synthesis. One that is True is written bare.

Yosys reads keep, keep_hierarchy and fsm_encoding. The rest are for Vivado, Quartus and Synplify.
"""

from collections.abc import Mapping

Attributes = Mapping[str, str | int]

ON_REGISTER: Attributes = {
    "fsm_encoding": "none",
    "dont_touch": "true",
    "preserve": True,
    "dont_merge": True,
    "syn_preserve": 1,
}
"""These stop a register from being recoded. Nothing on it stops Yosys from merging it."""
ON_MODULE: Attributes = {"keep_hierarchy": "yes", "syn_hier": "hard"}
ON_INSTANCE: Attributes = {"keep": True, "dont_touch": "true"}
ON_WIRE: Attributes = {"keep": True, "syn_keep": 1}


def in_verilog(attributes: Attributes) -> str:
    items = []
    for name, value in attributes.items():
        if value is True:
            items.append(name)
        else:
            items.append(f'{name} = "{value}"' if isinstance(value, str) else f"{name} = {value}")
    return f"(* {', '.join(items)} *)"
