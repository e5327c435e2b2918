"""The line that says what was found in one input, and what was done to it."""

from aniso_cli.reports.records import Record

#: The `kinds` of a record, in plain words.
FOUND = {
    "photons": "stronger in bright parts",
    "few photons": "very little light",
    "speckle": "speckled",
    "varying": "stronger in some places",
    "rician": "that of magnitude MRI",
    "enlarged": "in an enlarged picture",
    "mosaic": "under colour filters",
    "unrelated bands": "different in each band",
}
REMOVED = ("row stripes", "column stripes", "periodic pattern", "rings")
COUNTED = {"specks": "specks replaced", "filled": "pixels filled", "masked": "masked pixels left"}
MEASURES = ("angle", "second_angle", "elevation", "shear", "coherence")


def summary(record: Record, verbose: bool) -> str:
    kinds, noise = record.get("kinds", ()), record["noise"]
    found = ", ".join(FOUND[kind] for kind in kinds if kind in FOUND)
    facts = [f"noise of {noise:.3g}" if noise else "no noise"]
    if found:
        facts[0] += f" ({found})"
    if "removed" in record:
        change = record["removed"]
        facts.append(f"pixels changed by about {change:.3g}" if change else "nothing changed")
    facts += [f"{kind} removed" for kind in kinds if kind in REMOVED]
    facts += [
        f"{n} {COUNTED[name]}" for name, n in record.get("pixels", {}).items() if name in COUNTED
    ]
    facts += _of_a_stack(record)
    values = {name.replace("_", " "): record.get(name) for name in MEASURES}
    facts += [f"{name} {value:.3g}" for name, value in values.items() if value is not None]
    if "rectangles" in record:
        facts.append(f"{len(record['rectangles'])} rectangles")
    if verbose:
        facts += _of_the_method(record)
    elif record.get("converged") is False:
        facts.append("stopped early")
    if "seconds" in record:
        facts.append(f"{record['seconds']:.2f} s")
    target = f" -> {record['output']}" if record["output"] else ""
    return f"{record['input']}{target}: {', '.join(facts)}"


def _of_a_stack(record: Record) -> list[str]:
    if "frames_averaged" in record:
        return [f"{record['frames_averaged']:.1f} frames averaged"]
    if not (parameters := record.get("parameters", {})).get("volume"):
        return []
    if "shares" in record and "cubes" not in record["shares"]:
        return ["slice by slice"]
    return [f"in 3D at spacing {parameters['spacing']:.3g}"]


def _of_the_method(record: Record) -> list[str]:
    parameters, shares = record.get("parameters", {}), record.get("shares", {})
    facts = [f"{name} {share:.0%}" for name, share in shares.items()]
    facts = facts or [record.get("model") or record["command"]]
    facts += [f"{name} {parameters[name]:.4g}" for name in ("weight", "time") if name in parameters]
    if kept := record.get("pixels", {}).get("constants"):
        facts.append(f"{kept} constant pixels kept")
    if record.get("error_bound") is not None or record.get("iterations"):
        facts.append(f"{record['iterations']} iterations")
        facts.append("converged" if record["converged"] else "not converged")
    if record.get("error_bound") is not None:
        facts.append(f"error bound {record['error_bound']:.2g}")
    return facts
