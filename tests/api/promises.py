"""Lists what a crate's public interface promises, one promise to a line.

A compatible change only adds lines. So whatever must not grow, such as the variants of an enum that users may
match exhaustively, is one line that names them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from signatures import (
    Json,
    spell_bounds,
    spell_generics,
    spell_header,
    spell_path,
    spell_signature,
    spell_type,
    tagged,
)

# The automatic traits that plugins rely on. The set of the others changes with the compiler.
AUTOMATIC_TRAITS = {"Send", "Sync"}
UNSTABLE_TRAITS = {"StructuralPartialEq", "TrivialClone"}


@dataclass
class Crate:
    """The output of rustdoc for one crate, and for all the crates whose items it may export again."""

    doc: Json
    others: dict[str, Json]

    def promises(self) -> set[str]:
        root = self.item(self.doc["root"])
        return set(self.members(root["name"], root))

    def item(self, key: int) -> Json:
        return self.doc["index"].get(str(key))

    def members(self, path: str, module: Json) -> Iterator[str]:
        for item in map(self.item, module["inner"]["module"]["items"]):
            kind, it = tagged(item["inner"])
            yield from self.exported(path, it) if kind == "use" else self.named(f"{path}::{item['name']}", item)

    def exported(self, module: str, use: Json) -> Iterator[str]:
        crate, item = self.defined(use["id"])
        path = f"{module}::{use['name']}"
        if item is None or (crate is not self and "module" in item["inner"]):
            yield f"use {module}::* from {use['source']}" if use["is_glob"] else f"use {path}"
        elif use["is_glob"] and "module" in item["inner"]:
            yield from crate.members(module, item)
        else:
            yield from crate.named(path, item)

    def defined(self, key: int) -> tuple["Crate", Json]:
        """An item with the crate that defines it, or no item if that is not the SDK's."""
        summary = self.doc["paths"].get(str(key))
        if self.item(key) or not summary or summary["path"][0] not in self.others:
            return self, self.item(key)
        crate = Crate(self.others[summary["path"][0]], self.others)
        same = (
            it
            for it, own in crate.doc["paths"].items()
            if (own["path"], own["kind"]) == (summary["path"], summary["kind"])
        )
        return crate, next(map(crate.item, same), None)

    def named(self, path: str, item: Json) -> Iterator[str]:
        kind, it = tagged(item["inner"])
        match kind:
            case "module" if it["is_stripped"]:
                # A private module that shares its name with an exported macro.
                return
            case "module":
                yield f"mod {path}"
                yield from self.members(path, item)
            case "function":
                yield f"{spell_header(it['header'])}fn {path}{spell_generics(it['generics'])}{spell_signature(it['sig'])}"
                if it["header"]["is_const"]:
                    yield f"const fn {path}"
            case "struct" | "enum":
                yield f"{kind} {path}{spell_generics(it['generics'])}"
                yield from self.fields(path, item) if kind == "struct" else self.variants(path, item)
                yield from self.implementations(path, it["impls"])
                yield from (
                    f"repr({one['repr']['kind']}) {path}"
                    for one in item["attrs"]
                    if "repr" in one and isinstance(one, dict)
                )
            case "trait":
                yield from self.trait(path, it)
            case "constant" | "assoc_const" | "static":
                yield f"{'static' if kind == 'static' else 'const'} {path}: {spell_type(it['type'])}"
            case "type_alias" | "assoc_type":
                bounds = f": {spell_bounds(it['bounds'])}" if it.get("bounds") else ""
                meaning = f" = {spell_type(it['type'])}" if it["type"] else ""
                yield f"type {path}{spell_generics(it['generics'])}{bounds}{meaning}"
            case _:
                yield f"{kind} {path}"

    def fields(self, path: str, item: Json) -> Iterator[str]:
        """Of a struct or a variant."""
        form, it = tagged(tagged(item["inner"])[1]["kind"])
        keys, is_stripped = (
            (it["fields"], it["has_stripped_fields"]) if isinstance(it, dict) else (it or [], None in (it or []))
        )
        fields = [self.item(key) for key in keys if key is not None]
        for field in fields:
            yield f"field {path}.{field['name']}: {spell_type(field['inner']['struct_field'])}"
        if not is_stripped and "non_exhaustive" not in item["attrs"]:
            names = ", ".join(sorted(field["name"] for field in fields))
            yield f"exactly {path}" + ("" if it is None else f"({names})" if form == "tuple" else f" {{ {names} }}")

    def variants(self, path: str, item: Json) -> Iterator[str]:
        variants = [self.item(key) for key in item["inner"]["enum"]["variants"]]
        for variant in variants:
            yield f"variant {path}::{variant['name']}"
            if variant["inner"]["variant"]["kind"] != "plain":
                yield from self.fields(f"{path}::{variant['name']}", variant)
        if "non_exhaustive" not in item["attrs"]:
            # Their order is a promise too: it gives their numbers, and how they compare.
            yield f"exactly {path} {{ {', '.join(variant['name'] for variant in variants)} }}"

    def implementations(self, path: str, keys: list[int]) -> Iterator[str]:
        for it in (self.item(key)["inner"]["impl"] for key in keys):
            items = [item for item in map(self.item, it["items"]) if item]
            if it["trait"] is None:
                for item in items:
                    bounds = spell_generics(it["generics"])
                    yield from (
                        line + f" given {bounds}" * (":" in bounds)
                        for line in self.named(f"{path}::{item['name']}", item)
                    )
            elif is_promised(it):
                yield spell_implementation(path, it)
                for item in (item for item in items if "assoc_type" in item["inner"]):
                    yield from self.named(f"<{path} as {spell_path(it['trait'])}>::{item['name']}", item)

    def trait(self, path: str, it: Json) -> Iterator[str]:
        bounds = f": {spell_bounds(it['bounds'])}" if it["bounds"] else ""
        yield f"{'unsafe ' * it['is_unsafe']}trait {path}{spell_generics(it['generics'])}{bounds}"
        if it["is_dyn_compatible"]:
            yield f"dyn {path}"
        items = [self.item(key) for key in it["items"]]
        for item in items:
            yield from self.named(f"{path}::{item['name']}", item)
        yield f"requires {path} {{ {', '.join(sorted(item['name'] for item in items if is_required(item)))} }}"
        for implementation in filter(None, map(self.item, it["implementations"])):
            implementation = implementation["inner"]["impl"]
            # Those for the crate's own types are listed with them.
            if self.item(implementation["for"].get("resolved_path", {}).get("id")) is None:
                yield f"impl{spell_generics(implementation['generics'])} {path} for {spell_type(implementation['for'])}"


def is_promised(implementation: Json) -> bool:
    name = spell_path(implementation["trait"])
    if implementation["is_negative"] or implementation["blanket_impl"] or name in UNSTABLE_TRAITS:
        return False
    return not implementation["is_synthetic"] or name in AUTOMATIC_TRAITS


def spell_implementation(path: str, it: Json) -> str:
    generics, target = spell_generics(it["generics"]), spell_type(it["for"])
    if it["is_synthetic"] or (target == path.rsplit("::", 1)[-1] and generics in ("", "<'de>")):
        return f"impl {path}: {spell_path(it['trait'])}"
    return f"impl{generics} {spell_path(it['trait'])} for {target} in {path}"


def is_required(item: Json) -> bool:
    kind, it = tagged(item["inner"])
    return not it[{"function": "has_body", "assoc_const": "value", "assoc_type": "type"}[kind]]
