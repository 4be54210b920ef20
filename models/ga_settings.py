"""The genetic algorithm's settings, and those of the papers."""

from dataclasses import dataclass

from .errors import InputError


@dataclass(frozen=True)
class GASettings:
    """The genetic algorithm's settings, for the `preset` of `solve`.

    - `population` and `generations`: the plans in a generation, and the most generations.
    - `tournament`: how many plans compete to be a parent.
    - `crossover`: the chance that two parents are mixed.
    - `mutation`: the chance that a gene mutates. None gives one mutation per child on average.
    - `elitism`: whether the best plans survive.
    - `local_search`: whether the best plan is improved by small changes.
    - `patience`: a population is given up after this many generations with no gain. None never is.
    - `confirmations` and `restarts`: fresh populations are tried until that many have ended at the
      best plan, with at most that many restarts.
    - `bit_strings`: code each integer in bits, with a crossover point inside each, as Ferguson et
      al. do.
    """

    population: int = 30
    generations: int = 200
    tournament: int = 2
    crossover: float = 0.9
    mutation: float | None = None
    elitism: bool = True
    local_search: bool = True
    patience: int | None = 4
    confirmations: int = 3
    restarts: int = 15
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
