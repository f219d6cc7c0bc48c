"""A value in Hz is the energy hf, and so the angular frequency 2πf. Refuse what takes it for f.

The powers of π in a term tell what its author meant: 2*pi*f has one too many, and f/(2*pi) counts
cycles as it should.
"""

import itertools
from collections.abc import Mapping

from heomss.base.errors import InputError, warn
from heomss.base.units import ENERGY, TIME
from heomss.modelfile.description import Description
from heomss.modelfile.expressions import Expression
from heomss.modelfile.monomials import IMAGINARY, PI, Term, product, raised, terms_of

_MOST_TERMS = 200  # after parameters are put in: so many tell as much as all
_IN_TIME = (
    'With f in Hz, write cos(f*time) and period = "2*pi/f"; for cycles, f*time/(2*pi). Or give a '
    'time, such as tau = "0.5 ns"'
)
_AS_A_RATE = 'For 1/τ, give a parameter such as tau = "10 ns", and write rate = "1/tau"'


def check_hertz(
    described: Description, written: Mapping[str, str], powers: Mapping[str, float]
) -> None:
    """`written` are the parameters' units, and `powers` their dimensions."""
    file = _Frequencies(described, written, powers)
    for jump in described.jumps:
        file.check_rate(jump.rate, jump.operator)
    if described.drive and (file.hertz or file.plain):
        file.check_drive()


class _Frequencies:
    """The parameters of a file that are in Hz, and how they are used."""

    def __init__(
        self, described: Description, written: Mapping[str, str], powers: Mapping[str, float]
    ) -> None:
        self._described, self._powers = described, powers
        self.hertz = {name: unit for name, unit in written.items() if unit.endswith("Hz")}
        # Plain numbers are in Hz too, where that is the unit of energy.
        unit = described.units.energy if described.units else ""
        numbers = (k for k, x in described.parameters.items() if not x.names and not x.unit)
        self.plain = {k: unit for k in numbers if powers.get(k) == ENERGY and unit.endswith("Hz")}
        sizes = (x for lead in described.leads for x in lead.sizes)
        self._energies = described.uses([described.hamiltonian, *sizes])  # known to be angular
        self._definitions: dict[str, list[Term]] = {}
        for name, x in described.parameters.items() if self.hertz or self.plain else ():
            if x.names and name not in written:
                self._definitions[name] = self._terms(x)[0]

    def check_rate(self, rate: Expression, operator: Expression) -> None:
        unit = rate.unit or (self.hertz.get(str(rate.words[0])) if len(rate.words) == 1 else None)
        if unit and unit.endswith("Hz"):  # some people mean just that, and stored files have it
            warn(
                f"{rate.key}: a value in {unit} counts as hf, so this is 2π times as many events "
                f"per second. {_AS_A_RATE}"
            )
        elif self.hertz:
            for own, amplitude in itertools.product(self._terms(rate)[0], self._terms(operator)[0]):
                self._check(rate.key, product(own, raised(amplitude, 2)), _AS_A_RATE)

    def check_drive(self) -> None:
        drive = self._described.drive
        assert drive
        found = [(x.key, *y) for x in drive.parameters.values() for y in self._terms(x)[1]]
        angles = []
        for key, function, term in found:
            is_angle = function in ("sin", "cos") or IMAGINARY in dict(term)
            if is_angle and self._is_timed(term):
                self._check(key, term, _IN_TIME, angle=True)
                angles.append(term)
        for term in self._terms(drive.period)[0] if drive.period else ():
            self._check("drive.period", term, _IN_TIME, period=True)
        self._energies |= {name for term in angles for name, _ in term}
        for key, function, term in found:
            if term not in angles and (function == "step" or self._is_timed(term)):
                self._check(key, term, _IN_TIME)

    def _is_timed(self, term: Term) -> bool:
        return any(self._powers.get(name) == TIME for name, _ in term)

    def _check(
        self, key: str, term: Term, remedy: str, angle: bool = False, period: bool = False
    ) -> None:
        exponents, units = dict(term), self.hertz | (self.plain if angle else {})
        names = sorted(exponents.keys() & units.keys())
        if not (degree := sum(exponents[name] for name in names)):
            return
        surplus = exponents.get(PI, 0.0) / degree
        is_angular = angle or (not period and self._energies.issuperset(names))
        if surplus > 0 or (surplus == 0 and not is_angular):
            raise InputError(
                f"{key}: {names[0]} is in {units[names[0]]}, and so counts as the energy hf, which "
                f"holds the factor 2π already. This would be 2π times too fast. {remedy}"
            )

    def _terms(self, expression: Expression) -> tuple[list[Term], list[tuple[str, Term]]]:
        """As `terms_of`, in the parameters that are defined by no other."""
        own, arguments = terms_of(expression, self._described.parameters)
        within = [(function, x) for function, term in arguments for x in self._expanded(term)]
        return [x for term in own for x in self._expanded(term)][:_MOST_TERMS], within

    def _expanded(self, term: Term) -> list[Term]:
        terms: list[Term] = [frozenset()]
        for name, exponent in sorted(term):
            parts = self._definitions.get(name, [frozenset({(name, 1.0)})])
            terms = [product(a, raised(b, exponent)) for a in terms for b in parts][:_MOST_TERMS]
        return terms
