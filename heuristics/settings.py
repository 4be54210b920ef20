"""The genetic algorithm's settings, and those of the papers."""

from dataclasses import dataclass

from ..models.errors import InputError


@dataclass(frozen=True)
class GASettings:
    """The defaults keep the best plans, improve them by local search, and restart."""

    population: int = 30
    generations: int = 200
    tournament: int = 2
    crossover: float = 0.9
    # The chance that a gene mutates. None gives one mutation per child on average.
    mutation: float | None = None
    elitism: bool = True
    local_search: bool = True
    # A population is given up after this many generations without a gain. None never does.
    patience: int | None = 4
    # Fresh populations are tried until this many have ended at the best plan.
    confirmations: int = 3
    restarts: int = 15
    # Code each integer in bits, with a crossover point inside each, as Ferguson et al. do.
    bit_strings: bool = False

    def __post_init__(self) -> None:
        if self.population < 2 or min(self.generations, self.tournament, self.confirmations) < 1:
            raise InputError("the GA needs a population of 2 or more, and positive counts.")
        if not (0 <= self.crossover <= 1 and 0 <= (self.mutation or 0) <= 1):
            raise InputError("the GA's `crossover` and `mutation` are chances, from 0 to 1.")


DUTHIE_WALLER = GASettings(
    population=760,
    generations=15,
    tournament=10,
    crossover=0.85,
    mutation=0.0,
    elitism=False,
    local_search=False,
    patience=None,
    restarts=0,
)
# The paper gives the population and the generations. The three rates are assumed.
FERGUSON = GASettings(
    population=100,
    generations=60,
    tournament=4,
    crossover=0.85,
    mutation=0.01,
    elitism=False,
    local_search=False,
    patience=None,
    restarts=0,
    bit_strings=True,
)
# Enough for a good first plan, where an exact method will do the rest.
QUICK = GASettings(population=12, patience=1, restarts=0)
