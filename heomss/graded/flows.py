"""The currents and the heat, as weights on the elements of ρ and of the first tier.

The current is I = i Σ σ C_j tr[s^σ̄ ρ_j], with a lead's own row of C. Its heat has C(iσA − φ) in
place of C. The modes that ρ has no room for enter by the closure, each transition with its own
energy.
"""

from typing import NamedTuple

import numpy as np

from heomss.graded.closure import Coupling
from heomss.graded.generator import GradedGenerator


class Device(NamedTuple):
    """H and the coupling operators, in the eigenbasis of the unchanged H."""

    hamiltonian: np.ndarray
    operators: tuple[np.ndarray, ...]


def flow_weights(
    generator: GradedGenerator,
    coupling: Coupling,
    heat: bool = False,
    frequency: float = 0.0,
    device: Device | None = None,
    read_with: tuple[np.ndarray, ...] | None = None,
) -> np.ndarray:
    """Those of a coupling's lead. With a kernel of its own: what that adds at a fixed x.

    For the motion exp(−iωt), the flow is the complex Σ weight × element. Other operators may take
    the place of s in the trace.
    """
    space, equation, forms = generator.space, generator.equation, generator.maps.forms
    ados, system, lead = space.ados, equation.system, coupling.lead
    assert lead is not None
    bias, rho = equation.problem.model.leads[lead].bias, forms.of_rho
    energies, basis = np.linalg.eigh(device.hamiltonian) if device else (system.energies, None)
    weights = np.zeros(space.size[: ados.starts[2]].sum(), complex)
    mean = np.zeros(system.states.shape, complex)  # the operator whose mean is ρ's part
    for number, (channel, modes) in enumerate(zip(equation.channels, equation.modes, strict=True)):
        if lead not in channel.leads:
            continue
        s = (device.operators if device else system.operators)[channel.operator]
        read = read_with[channel.operator] if read_with else s
        count = ados.indices.counts[ados.room[0], 2 * number]
        row = coupling.row(channel) @ modes.to_exponents[:, :count]
        if heat:  # a fit whose C(0) isn't real has a tail 1/ω, so ωΓf has a flat part
            filled, empty = (row @ modes.columns(coupling.kernel(channel))[:count]).imag
            mean += 2 * (filled * s @ s.conj().T - empty * s.conj().T @ s)
            row = 1j * row @ modes.rates[:count, :count] - bias * row
        for kind, factors, back in [
            (2 * number, 1j * row, read),
            (2 * number + 1, (1j * row).conj(), read.conj().T),
        ]:
            child, first = forms.child(rho, kind), ados.child[ados.indices.by_mode[kind, :count]]
            if coupling.kernel is Coupling().kernel:
                weights[space.places(child, first)] = np.outer(
                    factors, back[child.columns, child.rows]
                )
        turned, read = (x if basis is None else basis.conj().T @ x @ basis for x in (s, read))
        lower, upper = turned.nonzero()
        gaps, parts = energies[upper] - energies[lower], []
        for omega in (frequency, -frequency)[: 1 + bool(frequency)]:
            sums = generator.at_rho(
                modes, coupling, count, equation.broadening + 1j * (gaps - omega)
            )
            sides = np.zeros((2, *s.shape), complex)
            sides[:, lower, upper] = sums.T * turned[lower, upper] * (gaps - bias if heat else 1)
            parts.append(sides[0] @ read.conj().T - read.conj().T @ sides[1])
        rest = parts[0] + parts[-1].conj().T  # σ = + and σ = −
        mean += rest if basis is None else basis @ rest @ basis.conj().T
    weights[: len(rho)] = mean[rho.columns, rho.rows]
    return weights
