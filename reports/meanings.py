"""The built-in problems' metrics in words, for tables and axes."""

_MEANINGS = {
    "z1": "mean time per distance, protected trips",
    "z2": "mean time per distance, all trips",
    "z3": "squared gap between groups, in time per distance",
    "z4": "squared gap between groups' changes in time per distance",
    "z5": "mean travel time, protected trips",
    "z6": "mean travel time, all trips",
    "z7": "squared gap between groups, in travel time",
    "z8": "squared gap between groups' changes in travel time",
    "z9": "weighted blend of z1 to z8",
    "total_time": "time that all trips take",
    "spent": "cost of the plan",
    "travel_cost": "cost of all trips",
    "total_cost": "cost of all trips, with any investment",
    "start_cost": "cost of all trips at the start",
    "worst_ratio": "greatest ratio of a trip's cost after to before",
    "debt_service": "revenue needed each year",
    "expected_profit": "the developer's expected profit",
    "debt_miss_probability": "chance that some year misses the debt service",
    "z_recourse": "expected profit with later expansion",
    "z_no_recourse": "expected profit without it",
    "value_of_recourse": "share that later expansion adds",
    "value_of_stochastic_solution": "gain over building for the mean demand",
    "value_of_perfect_information": "gain from knowing demand at the start",
    "accessibility": "access, summed over all people",
    "lowest": "access of the worst-off centres",
    "gini": "Gini index of the centres' access",
    "theil": "Theil index of the centres' access",
    "variation": "unevenness of the gap between car and bus",
    "mean_gap": "mean gap in access between car and bus",
    "protected_access": "access by bus per protected person",
    "mean_time": "expected minutes per trip",
    "route_minutes": "one-way minutes of all routes together",
    "mean_wait": "their expected minutes of waiting",
    "pairs_out_of_reach": "pairs of a zone and a zone with amenities that no service joins",
    "unserved_pairs": "pairs of the demand that no service joins",
    "fleet": "buses needed",
    "timetable_fleet": "most buses in service at once, by the timetable",
    "service_hours": "hours that vehicles run in a day",
    "price_of_min_gain_ratio": "what the rule of a fair share gives up in the objective",
    "timetable_error": "minutes by which the model misses today's timetable, on average",
    "timetable_bias": "the same with its sign: above 0, the model is too slow",
    "operating_cost": "cost of a week's service",
    "welfare": "money that all gain, with the revenue",
    "net_cost": "added cost of projects and buses, less the added fares and tolls",
    "worst_gain": "minutes gained per trip by the class that gains least",
    "outlay": "cost of projects and buses, less fares and tolls",
    "bus_hours": "hours that buses run in the period",
    "revenue": "money paid in tolls",
    "worst_loss": "money lost per trip by the group that loses most",
    "gain_gap": "money per trip between the groups that gain most and least",
    "access_gini": "Gini index of people's access",
    "access_palma": "access of the best-off 10% over that of the worst-off 40%",
}
_OF_ROUTES = {
    "mean_time": "minutes per trip, with the penalty for changes",
    "worst_ratio": "largest ratio of a trip's time to its time with no limit on routes",
}
_BY_GROUP = {
    "time_": "time spent per trip today: ",
    "money_": "money paid per trip today: ",
    "gain_minutes_": "minutes gained per trip: ",
    "gain_money_": "money gained per trip: ",
    "gain_": "money gained per trip today, with any rebate: ",
    "trips_within_walk_": "trips a day within a walk, per person: ",
    "summed_outcome_": "the outcome in `min_gain_ratio`, summed: ",
    "access_without_buses_": "access if no bus ran: ",
    "timetable_access_": "access by the timetable: ",
    **{
        f"within_{most}_": f"amenities within {most} minutes, per person: " for most in (30, 45, 60)
    },
    "access_": "amenities within reach, per person: ",
    "exposure_": "vehicle distance near home, per person: ",
}


def meaning_of(metric: str, problem: str, time_is_cost: bool = False) -> str:
    """Empty where the name says it all, and in a user's own model."""
    if problem == "custom":
        return ""
    if problem == "transit-routes" and metric in _OF_ROUTES:
        return _OF_ROUTES[metric]
    by_group = (
        meaning + metric.removeprefix(start)
        for start, meaning in _BY_GROUP.items()
        if metric.startswith(start)
    )
    meaning = _MEANINGS.get(metric) or next(by_group, "")
    return meaning.replace("time", "cost") if time_is_cost and metric != "total_time" else meaning
