"""Green times under user equilibrium, with equity constraints (Caggiani et al., 2017)."""

from collections import defaultdict

import pyomo.environ as pyo

from ..models.continuous import SignalParameters, SignalTiming
from ..models.delay import BPR_WITH_SIGNAL, Algebra
from .algebra.components import Model, add_data, set_do_nothing
from .algebra.modes import add_modes
from .followers.equilibrium import add_equilibrium


def formulate(data: SignalTiming, parameters: SignalParameters) -> Model:
    network, phases = data.traffic.network, data.phases
    m = pyo.ConcreteModel("signal-timing")
    m.phases = pyo.Set(initialize=list(phases), dimen=2)
    m.signals = pyo.Set(initialize=list(dict.fromkeys(node for node, _ in phases)))
    m.green = pyo.Var(m.phases, bounds={key: (it.least, it.most) for key, it in phases.items()})
    for key, phase in phases.items():
        m.green[key].set_value(phase.start, skip_validation=True)
    set_do_nothing(m, [(m.green[key], phase.start) for key, phase in phases.items()])
    is_free = parameters.cycle == "free"
    add_data(m, lost_time=parameters.lost_time, cycle=None if is_free else float(parameters.cycle))

    def cycle(_: Model, node: str) -> Algebra:
        return m.data.lost_time + sum(m.green[key] for key in phases if key[0] == node)

    m.cycle = pyo.Expression(m.signals, rule=cycle)

    if not is_free:
        m.fixed_cycle = pyo.Constraint(m.signals, rule=lambda _, n: m.cycle[n] == m.data.cycle)

    green: dict[str, Algebra] = defaultdict(int)
    for key, phase in phases.items():
        for link in phase.links:
            green[link] += m.green[key]
    cycles = {link: m.cycle[network.by_name[link].head] for link in green}
    m.roads = pyo.Block()
    add_equilibrium(
        m.roads,
        network,
        data.traffic.demand,
        BPR_WITH_SIGNAL,
        delay_weight={link: (link in green) / parameters.time_unit for link in network.by_name},
        cycle={link: cycles.get(link, 0) for link in network.by_name},
        green_share={
            link: green[link] / cycles[link] if link in cycles else 1 for link in network.by_name
        },
        saturation_flow=data.saturation_flow,
    )
    add_modes(m, data.traffic, parameters)
    return m
