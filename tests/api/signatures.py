"""Spells the types and generics of rustdoc's JSON as Rust does.

A path is spelt by its last name alone, so that moving a type and exporting it at its old place changes nothing.
"""

from collections.abc import Iterable
from typing import Any

Json = Any


def tagged(value: Json) -> tuple[str, Json]:
    """The variant and the content of one of rustdoc's enums."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


def bracketed(parts: Iterable[str]) -> str:
    text = ", ".join(parts)
    return f"<{text}>" if text else ""


def spell_type(value: Json) -> str:
    kind, it = tagged(value)
    match kind:
        case "primitive" | "generic":
            return str(it)
        case "resolved_path":
            return spell_path(it)
        case "tuple":
            return f"({', '.join(map(spell_type, it))})"
        case "slice":
            return f"[{spell_type(it)}]"
        case "array":
            return f"[{spell_type(it['type'])}; {it['len']}]"
        case "borrowed_ref":
            lifetime = f"{it['lifetime']} " if it["lifetime"] else ""
            return f"&{lifetime}{'mut ' * it['is_mutable']}{spell_type(it['type'])}"
        case "raw_pointer":
            return f"*{'mut' if it['is_mutable'] else 'const'} {spell_type(it['type'])}"
        case "impl_trait":
            return f"impl {spell_bounds(it)}"
        case "dyn_trait":
            return "dyn " + " + ".join(sorted(spell_path(one["trait"]) for one in it["traits"]))
        case "function_pointer":
            return f"{spell_header(it['header'])}fn{spell_signature(it['sig'])}"
        case "qualified_path":
            return f"{spell_type(it['self_type'])}::{it['name']}"
        case "infer":
            return "_"
    raise ValueError(f"rustdoc's JSON has a kind of type that is new: {kind}")


def spell_path(path: Json) -> str:
    name = str(path["path"]).rsplit("::", 1)[-1]
    if not path["args"]:
        return name
    kind, it = tagged(path["args"])
    if kind == "parenthesized":
        return name + spell_call(it["inputs"], it["output"])
    return name + bracketed([*map(spell_argument, it["args"]), *map(spell_constraint, it["constraints"])])


def spell_argument(argument: Json) -> str:
    kind, it = tagged(argument)
    if kind == "type":
        return spell_type(it)
    return str(it if kind == "lifetime" else it["expr"] if it else "_")


def spell_constraint(constraint: Json) -> str:
    kind, it = tagged(constraint["binding"])
    return str(constraint["name"]) + (f" = {spell_argument(it)}" if kind == "equality" else f": {spell_bounds(it)}")


def spell_bounds(bounds: Json) -> str:
    def spell(bound: Json) -> str:
        kind, it = tagged(bound)
        if kind == "trait_bound":
            return ("?" if it["modifier"] == "maybe" else "") + spell_path(it["trait"])
        return str(it) if kind == "outlives" else "use" + bracketed(tagged(one)[1] for one in it)

    return " + ".join(sorted(map(spell, bounds)))


def spell_generics(generics: Json) -> str:
    """The parameters with their bounds, and then those of any `where`."""
    parts = []
    for parameter in generics["params"]:
        kind, it = tagged(parameter["kind"])
        if kind == "type" and it["is_synthetic"]:
            continue
        bounds = spell_bounds(it["bounds"]) if kind == "type" else ""
        parts.append(parameter["name"] + (f": {bounds}" if bounds else ""))
    for kind, it in map(tagged, generics["where_predicates"]):
        if kind == "bound_predicate":
            parts.append(f"{spell_type(it['type'])}: {spell_bounds(it['bounds'])}")
    return bracketed(parts)


def spell_header(header: Json) -> str:
    abi = tagged(header["abi"])[0]
    return (
        "async " * bool(header["is_async"])
        + "unsafe " * bool(header["is_unsafe"])
        + f'extern "{abi}" ' * (abi != "Rust")
    )


def spell_signature(signature: Json) -> str:
    return spell_call((it for _, it in signature["inputs"]), signature["output"])


def spell_call(inputs: Iterable[Json], output: Json) -> str:
    return f"({', '.join(map(spell_type, inputs))})" + (f" -> {spell_type(output)}" if output else "")
