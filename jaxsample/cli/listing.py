"""`jaxsample list`."""

import textwrap

from jaxsample import catalog


def list_names() -> None:
    """List the built-in problems, strategies, surrogates, protocols, designs and metrics."""
    problems = {name: f"{dim}-D" for name, dim in catalog.FIXED_PROBLEMS.items()}
    problems |= {
        f"{name}<d>": f"any dimension from {least}, as in {name}4"
        for name, least in catalog.SCALABLE_PROBLEMS.items()
    }
    problems["rotated_<name>"] = "any of these, shifted and rotated anew for each seed"
    sections = {
        "Problems": problems,
        "Problem groups": {
            "guess26": " ".join(catalog.PROBLEM_GROUPS["guess26"]),
            "rotated26": "each of those, rotated",
        },
        "Strategies": {name: method.summary for name, method in catalog.STRATEGIES.items()},
        "Strategy groups": {name: " ".join(m) for name, m in catalog.STRATEGY_GROUPS.items()},
        "Strategy suffixes": {f"+{name}": m.summary for name, m in catalog.WRAPPERS.items()},
        "Surrogates": {name: method.summary for name, method in catalog.SURROGATES.items()},
        "Protocols": catalog.PROTOCOLS,
        "Initial designs": catalog.DESIGNS,
        "Metrics": catalog.METRICS,
        "Further metrics, for --metrics": catalog.CURVES,
    }
    for title, entries in sections.items():
        print(title)
        for name, summary in entries.items():
            print(
                textwrap.fill(
                    summary, 100, initial_indent=f"  {name:20}", subsequent_indent=" " * 22
                )
            )
        print()
