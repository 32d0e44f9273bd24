"""An entry of `uncertain.fractions`: inputs that add up to a whole, with a Dirichlet distribution."""

import math

from sweepx.analysis.sampling.distributions import Distribution, distribution
from sweepx.config.node import ConfigNode
from sweepx.modelling.input_names import is_pattern, matching
from sweepx.study.study import Study

_ROUNDING = 0.011  # of the sum: three times 0.33 is meant as 1


def read_fractions(node: ConfigNode, study: Study) -> dict[str, Distribution]:
    """The marginal of each fraction: a beta, whose `alpha` is its parameter of the Dirichlet distribution."""
    members = node.only("of", "sd")["of"]
    means = _means(members, study)
    wholes = {name: 100.0 if study.inputs[name].unit == "%" else 1.0 for name in means}
    shares = {name: mean / wholes[name] for name, mean in means.items()}
    total = sum(shares.values())
    if len(shares) < 2 or abs(total - 1) > _ROUNDING:
        raise members.error(
            f"the means of the fractions of {node.name} add up to {total:.4g}, and must add up to 1. "
            "Give two or more, as in `of: {a: 0.3, b: 0.7}`."
        )
    widest = max(share / total * (1 - share / total) for share in shares.values())
    sd, most = node["sd"].number(""), math.sqrt(widest / 2)
    if not 1e-6 <= sd <= most:
        raise node["sd"].error(f"with these means, sd must lie between 1e-6 and {most:.2g}, not {sd:g}.")
    concentration = widest / sd**2 - 1
    alphas = {name: share / total * concentration for name, share in shares.items()}
    return {
        name: distribution("beta", {"alpha": alpha, "beta": concentration - alpha, "max": wholes[name]})
        for name, alpha in alphas.items()
    }


def _means(members: ConfigNode, study: Study) -> dict[str, float]:
    """From a mapping of names to means, or from a list of names and patterns, whose means are defaults."""
    means: dict[str, float | None] = {}
    if isinstance(members.value, dict):
        means |= {name: study.number(name, child) for name, child in members.items()}
    for element in () if isinstance(members.value, dict) else members.elements():
        text = element.text()
        names = matching(text, study.inputs.names) if is_pattern(text) else [text]
        if not names:
            raise element.error(f"'{text}' matches no parameter.")
        for name in names:
            with element.blame():
                study.inputs[name]
            means[name] = study.default(name)
    for name, mean in means.items():
        if mean is None or mean <= 0:
            raise members.error(
                f"the fraction '{name}' needs a mean above 0, as in `of: {{{name}: 0.1, ...}}`."
            )
    return {name: mean for name, mean in means.items() if mean}
