"""The edits. Each takes a model, a seeded `Random` and the trial's `Scene`, and can be replayed."""

from dataclasses import dataclass, field

import pyomo.environ as pyo

import equilane as el


@dataclass
class Scene:
    variables: list
    metrics: list
    # The metrics if nothing is done, which give each new term its size.
    sizes: dict
    # The roads' links and pairs, in the order of the tables before any shuffle.
    links: list
    pairs: list
    # What the curves read from outside any model.
    outside: dict = field(default_factory=lambda: {"b": 0.15})

    def share(self, m, random):
        """One of the design's variables, as a share of its first upper bound."""
        name = random.choice(self.variables)
        return m.find_component(name) / self.sizes[name]

    def metric(self, m, random):
        name = random.choice(self.metrics)
        sign, name = -1 if name[0] == "-" else 1, name.lstrip("-")
        return sign * m.component(name) / (abs(self.sizes[name]) or 300)


def new(block, stem, component):
    count = sum(name.startswith(stem) for name in block.component_map())
    block.add_component(f"{stem}_{count}", component)
    return component


def param(m, number):
    return new(m, "weight", pyo.Param(initialize=number, mutable=True))


def add_cost(m, scene, term):
    m.objective.set_value(
        m.objective.expr + int(m.objective.sense) * scene.sizes["objective"] * term
    )


def fix_a_variable(m, random, scene):
    variable = m.find_component(name := random.choice(scene.variables))
    # A budget may bound the variable too, and may shrink later.
    most = min(scene.sizes[name], 100)
    variable.fix(random.choice([variable.lb, min(most, variable.ub)]))


def bound_a_variable(m, random, scene):
    variable = m.find_component(name := random.choice(scene.variables))
    if not variable.fixed:
        variable.setub(max(variable.lb, 0.6 * scene.sizes[name] // 1))


def limit_the_design(m, random, scene):
    total = scene.share(m, random) + 1.3 * scene.share(m, random)
    new(m, "limit", pyo.Constraint(expr=total <= param(m, random.uniform(0.9, 2))))


def limit_a_metric(m, random, scene):
    metric = scene.metric(m, random)
    # A metric that is better high is negated, and so near −1.
    new(m, "limit", pyo.Constraint(expr=abs(metric) <= param(m, random.uniform(0.95, 1.6))))


def change_the_objective(m, random, scene):
    goal = scene.sizes["objective"] * scene.metric(m, random)
    m.objective.set_value(int(m.objective.sense) * goal)


def turn_the_objective(m, random, scene):
    m.objective.set_value(-m.objective.expr)
    m.objective.sense = pyo.maximize if m.objective.is_minimizing() else pyo.minimize


def charge_for_a_variable(m, random, scene):
    add_cost(m, scene, param(m, random.uniform(-0.2, 0.2)) * scene.share(m, random))


def pay_a_grant(m, random, scene):
    """A variable of any domain, which the objective pulls up against the design."""
    domain = random.choice([pyo.Reals, pyo.Reals, pyo.Binary, pyo.Integers])
    grant = new(m, "helper" if domain is pyo.Reals else "extra", pyo.Var(bounds=(0, 1)))
    grant.domain = domain
    for _ in range(2):
        new(m, "limit", pyo.Constraint(expr=grant <= scene.share(m, random)))
    add_cost(m, scene, -param(m, random.uniform(0.1, 0.6)) * grant)


def charge_for_the_worst(m, random, scene):
    terms = [scene.metric(m, random), scene.metric(m, random) + scene.share(m, random) / 5]
    if random.random() < 0.5:
        worst = el.largest(terms)
    else:
        worst = new(m, "helper", pyo.Var())
        for term in terms:
            new(m, "limit", pyo.Constraint(expr=worst >= term))
    add_cost(m, scene, 0.3 * worst)


def charge_by_pieces(m, random, scene):
    """A concave cost. The brute force gets it as a minimum."""
    share, form = scene.share(m, random), random.choice(["SOS2", "INC"])
    if hasattr(m, "is_for_brute_force"):
        add_cost(m, scene, el.smallest([0.2 * share, 0.08 + 0.04 * share]))
        return
    amount, cost = new(m, "amount", pyo.Var(bounds=(0, 9))), new(m, "price", pyo.Var())
    new(m, "counted", pyo.Constraint(expr=amount == share))
    points = {"pw_pts": [0, 0.5, 9], "f_rule": [0, 0.1, 0.44], "pw_constr_type": "EQ"}
    new(m, "pieces", pyo.Piecewise(cost, amount, pw_repn=form, **points))
    add_cost(m, scene, cost)


def rescale_the_rows(m, random, scene):
    """It changes nothing, so the brute force leaves it out."""
    for row in m.component_data_objects(pyo.Constraint, active=True):
        factor, (lower, body, upper) = 10 ** random.uniform(-9, 9), row.to_bounded_expression()
        is_added = row.local_name.startswith(("limit", "need", "count"))
        if is_added and not hasattr(m, "is_for_brute_force"):
            lower, upper = (None if it is None else factor * it for it in (lower, upper))
            row.set_value(factor * body == upper if row.equality else (lower, factor * body, upper))


def add_a_follower(m, random, scene):
    """A linear one that may be indifferent, a quadratic one, or one with x log x."""
    block, kind = new(m, "buyers", pyo.Block()), random.choice(["linear", "square", "entropy"])
    y, one, other = pyo.Var(range(2), bounds=(0, 3)), *(scene.share(m, random) for _ in range(2))
    block.y, block.is_linear = y, kind == "linear"
    block.need = pyo.Constraint(expr=y[0] + y[1] >= 1 + param(m, random.uniform(0.3, 1)) * one)
    goals = {
        "linear": y[0] + (1 + other) * y[1],
        "square": (y[0] - other) ** 2 + y[1] ** 2 + y[0] * y[1] / 2,
        "entropy": sum(it * pyo.log(it) for it in y.values()) + other * y[0],
    }
    block.goal = pyo.Objective(expr=goals[kind])
    el.add_follower(block)
    add_cost(m, scene, random.uniform(-0.3, 0.3) * y[0] + random.uniform(-0.3, 0.3) * y[1])


def scale_by_a_fixed_variable(m, random, scene):
    factor = new(m, "constant", pyo.Var(initialize=random.uniform(0.6, 1.4)))
    factor.fix()
    for a in random.sample(scene.links, 4):
        m.roads.capacity[a] = m.roads.capacity[a].expr * (0.5 + 0.5 * factor)


def choose_a_toll(m, random, scene):
    if getattr(m.roads.follower, "pce", None):
        return  # Vehicles of two sizes would then tie on routes of other times. `orders` has that.
    level, a = (
        new(m, "extra", pyo.Var(within=pyo.Integers, bounds=(0, 1))),
        random.choice(scene.links),
    )
    price = random.choice([param(m, random.uniform(0.5, 3)), 1 + m.roads.flow_before[a] / 200])
    m.roads.surcharge[a] = m.roads.surcharge[a].expr + price * level


def cap_a_flow(m, random, scene):
    a, most = random.choice(scene.links), random.uniform(1, 1.5)
    if random.random() < 0.5 or hasattr(m.roads, "is_a_program"):
        new(m, "limit", pyo.Constraint(expr=m.roads.flow[a] <= most * m.roads.flow_before[a] + 1))
    else:
        m.roads.flow[a].setub(60 * most)
        m.roads.has_bounds = True


def change_the_curve(m, random, scene):
    if hasattr(m, "green") or hasattr(m.roads, "is_a_program"):
        return
    b, outside = param(m, 0.15), scene.outside

    def by_param(flow, free_flow_time, capacity):
        return free_flow_time * (1 + b * (flow / capacity) ** 3)

    def by_closure(flow, free_flow_time, capacity):
        return free_flow_time * (1 + outside["b"] * (flow / capacity) ** 2)

    def with_pole(flow, free_flow_time, capacity):
        return free_flow_time * (1 + b * flow / (8 * capacity - flow))

    with_pole.pole = 8
    refuses_poles = any(hasattr(m.roads, it) for it in ("groups", "logit", "has_plain_curves"))
    curves = [by_param, by_closure, with_pole][: 3 - refuses_poles]
    m.roads.curve = el.DelayCurve(random.choice(curves))


def state_a_demand_curve(m, random, scene):
    """It reads the design, and does not pass through today's trips."""
    roads, share, decay = m.roads, scene.share(m, random), param(m, random.uniform(0.01, 0.05))
    for key in roads.pairs:
        most = roads.trips[key] * (1 + share / 4)
        now, then = (most * pyo.exp(-decay * it[key]) for it in (roads.cost, roads.cost_before))
        roads.trips_made[key] = now
        if hasattr(m, "is_for_brute_force"):
            roads.surplus[key] = (now - then) / decay
    roads.has_plain_curves = True


def open_the_program(m, random, scene):
    """It changes nothing, so the brute force leaves it out."""
    is_plain = m.roads.curve == el.BPR and not getattr(m.roads.follower, "pce", None)
    is_plain &= not any(hasattr(m.roads, it) for it in ("has_bounds", "logit", "has_plain_curves"))
    if is_plain and not hasattr(m.roads, "is_a_program"):
        m.roads.is_a_program = True
        if not hasattr(m, "is_for_brute_force"):
            el.as_program(m.roads)


def charge_for_a_sum_over_pairs(m, random, scene):
    """One rule, with a variable, a kink and a named term that is then changed for one pair."""
    roads, share, weight = m.roads, scene.share(m, random), param(m, random.uniform(0.5, 1.5))
    delay = el.modeling.expression_over(roads.pairs, lambda w: roads.time[w] / (9 + roads.time[w]))
    inner = new(m, "inner", pyo.Block())
    inner.delay = delay

    def rule(w):
        return roads.trips[w] * el.largest([weight * delay[w] ** 2, share / 9, 0.1])

    add_cost(m, scene, el.modeling.total(roads.pairs, rule) / 100)
    pair = random.choice(scene.pairs)
    delay[pair] = 2 * delay[pair].expr + share / 5


def charge_by_a_rule_that_branches(m, random, scene):
    """Each rule treats one origin apart, in a way that a stand-in for all pairs would hide."""
    roads, share, origin = m.roads, scene.share(m, random), random.choice(scene.pairs)[0]
    inner, origins = new(m, "inner", pyo.Block()), sorted({it[0] for it in scene.pairs})
    inner.district = pyo.Param(origins, initialize=lambda _, i: "ab"[i == origin], within=pyo.Any)
    weights = {origin: 9}

    def by_try(w):
        try:
            return weights[w[0]]
        except (KeyError, TypeError):
            return 1

    weight = random.choice([
        by_try,
        lambda w: 9 if inner.district[w[0]] == "b" else 1,
        lambda w: pyo.Expr_if(inner.district[w[0]] == "b", 9, 1),
        lambda w: 1 + 8 * isinstance(w[0], str),
        lambda w: weights.get(w[0], 1),
    ])  # fmt: skip
    weighted = el.modeling.total(roads.pairs, lambda w: weight(w) * roads.time[w])
    shifted = el.modeling.total(roads.pairs, lambda w: roads.trips[w] * (roads.time[w] + 2 * share))
    if hasattr(m, "is_for_brute_force"):
        weighted = sum(weight(w) * roads.time[w] for w in roads.pairs)
    add_cost(m, scene, weighted / 300 + shifted / 30_000)


def change_a_links_minutes(m, random, scene):
    """By a project, which may be fixed at 1 while doing nothing leaves it at 0."""
    project, a = new(m, "extra", pyo.Var(within=pyo.Binary)), random.choice(sorted(m.riders.links))
    el.modeling.mark_projects(project)
    m.riders.minutes[a] = m.riders.minutes[a].expr * (1 + random.uniform(-0.9, 2) * project)
    if random.random() < 0.6:
        project.fix(1)


def change_the_params(m, random, scene):
    scene.outside["b"] = random.uniform(0.1, 1)
    for weight in m.component_objects(pyo.Param, descend_into=False):
        if weight.name.startswith("weight"):
            weight.set_value(weight.value * random.uniform(0.8, 1.6))


ANYWHERE = [
    fix_a_variable, bound_a_variable, limit_the_design, limit_a_metric, change_the_objective,
    turn_the_objective, charge_for_a_variable, pay_a_grant, pay_a_grant, charge_for_the_worst,
    add_a_follower,
]  # fmt: skip
# These follow the others, in trials that ask for them.
RESTATEMENTS = [charge_by_pieces, rescale_the_rows, rescale_the_rows]
ON_PAIRS = [charge_for_a_sum_over_pairs, charge_by_a_rule_that_branches]
# These add no variable, so they can be made within the scenarios of a whole.
WITHIN_SCENARIOS = [fix_a_variable, bound_a_variable, limit_the_design, charge_for_a_variable]
ON_ROADS = [
    scale_by_a_fixed_variable, choose_a_toll, cap_a_flow, change_the_curve, change_the_curve,
    open_the_program,
]  # fmt: skip
