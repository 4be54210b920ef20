"""Bilevel test problems with their published optima, as listed by BASBLib.

BASBLib is by Paulavičius and Adjiman (github.com/basblsolver/test-problems), and the names are
its own. Here x is the leader's and y the follower's. Both minimize, and each row is at most 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import pyomo.environ as pyo

import equilane as el


class Problem(NamedTuple):
    # None if there is no feasible point.
    optimum: float | None
    x: list[tuple[float, float]]
    y: list[tuple[float, float]]
    # Each takes the x and then the y, and gives the objective and then the rows.
    leader: Callable
    follower: Callable

    def build(self, domain=pyo.Reals):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.x)), within=domain, bounds=dict(enumerate(self.x)))
        m.lower = pyo.Block()
        m.lower.y = pyo.Var(range(len(self.y)), bounds=dict(enumerate(self.y)))
        for block, state in ((m, self.leader), (m.lower, self.follower)):
            goal, *rows = state(*m.x.values(), *m.lower.y.values())
            block.goal = pyo.Objective(expr=goal)
            block.rows = pyo.Constraint(range(len(rows)), rule=[row <= 0 for row in rows])
        el.add_follower(m.lower)
        return m


TEN, ONE = [(0, 10)], [(0, 1)]

CONVEX = {
    "as_2013_01": Problem(
        0, [(-10, 10)], [(-10, 10)], lambda x, y: [-x - y], lambda x, y: [y, x - y, y]
    ),
    "aw_1990_01": Problem(
        -49, [(0, 50)], [(0, 50)],
        lambda x, y: [-x - 3 * y],
        lambda x, y: [
            3 * y - x, 10 - x - 2 * y, x - 2 * y - 6, 2 * x - y - 21, x + 2 * y - 38, 2 * y - x - 18
        ],
    ),
    "b_1984_01": Problem(
        3.111, TEN, TEN,
        lambda x, y: [x + y],
        lambda x, y: [-5 * x - y, 2 - x - y / 2, y - x / 4 - 2, x + y / 2 - 8, x - 2 * y - 2],
    ),
    "b_1991_01v": Problem(
        -2, TEN, 2 * TEN,
        lambda x, y, z: [10 * y - x - 2 * z],
        lambda x, y, z: [-y - z, x + y - 1, x + z - 1, y + z - 1],
    ),
    "bf_1982_01": Problem(
        -26, 2 * TEN, 3 * TEN,
        lambda a, b, u, v, w: [4 * (u + w - b) - 8 * a - 40 * v],
        lambda a, b, u, v, w: [
            a + 2 * b + u + v + 2 * w,
            v + w - u - 1, 2 * (a + v) - u - w / 2 - 1, 2 * (b + u) - v - w / 2 - 1,
        ],
    ),
    "bf_1982_02": Problem(
        -3.25, 2 * TEN, 2 * TEN,
        lambda a, b, u, v: [b - 2 * a + u / 2],
        lambda a, b, u, v: [a + b - 4 * u + v, 2.5 - 2 * a + u - v, a - 3 * b + v - 2, a + b - 2],
    ),
    "cw_1988_01": Problem(
        -37, [(0, 30)], [(0, 30)],
        lambda x, y: [x - 4 * y],
        lambda x, y: [y, y - 2 * x, 2 * x + 5 * y - 108, 2 * x - 3 * y + 4],
    ),
    "cw_1990_01": Problem(
        -13, [(0, 8)], 2 * [(0, 4)],
        lambda x, y, z: [2 * z - x - 3 * y],
        lambda x, y, z: [
            -y, y + 4 * z - 2 * x - 16, 8 * x + 3 * y - 2 * z - 48, 12 - 2 * x + y - 3 * z
        ],
    ),
    "lh_1994_01": Problem(
        -16, TEN, TEN,
        lambda x, y: [-x - 3 * y],
        lambda x, y: [y, y - x - 3, x + 2 * y - 12, 4 * x - y - 12],
    ),
    "mb_2007_01": Problem(1, [], [(-1, 1)], lambda y: [y], lambda y: [-y]),
    "mb_2007_02": Problem(None, [], [(-1, 1)], lambda y: [y, y], lambda y: [-y]),
    "s_1989_01": Problem(
        -14.6, 2 * TEN, 3 * TEN,
        lambda a, b, u, v, w: [4 * (u + w - b) - 8 * a - 40 * v, a + 2 * b - w - 1.3],
        lambda a, b, u, v, w: [
            2 * u + v + 2 * w,
            v + w - u - 1, 4 * (a + v) - 2 * u - w - 2, 4 * (b + u) - 2 * v - w - 2,
        ],
    ),
    "as_1984_01": Problem(
        0, 2 * [(0, 50)], 2 * [(-10, 20)],
        lambda a, b, u, v: [2 * (a + b) - 3 * (u + v) - 60, a + b + u - 2 * v - 40],
        lambda a, b, u, v: [(u - a + 20) ** 2 + (v - b + 20) ** 2, 2 * u - a + 10, 2 * v - b + 10],
    ),
    "b_1991_02": Problem(
        2, [(2, 4)], 2 * TEN,
        lambda x, y, z: [x + z],
        lambda x, y, z: [2 * y + x * z, x - y - z + 4],
    ),
    "b_1988_01": Problem(
        17, TEN, TEN,
        lambda x, y: [(x - 5) ** 2 + (2 * y + 1) ** 2],
        lambda x, y: [(y - 1) ** 2 - 1.5 * x * y, 3 - 3 * x + y, x - y / 2 - 4, x + y - 7],
    ),
    "b_1998_04": Problem(
        81.33, [(-100, 100)], [(-100, 100)],
        lambda x, y: [(x - 1) ** 2 + (y - 1) ** 2],
        lambda x, y: [y**2 / 2 + 500 * y - 50 * x * y],
    ),
    "cw_1990_02": Problem(
        5, [(0, 8)], [(0, 8)],
        lambda x, y: [(x - 3) ** 2 + (y - 2) ** 2],
        lambda x, y: [(y - 5) ** 2, y - 2 * x - 1, x - 2 * y + 2, x + 2 * y - 14],
    ),
    "d_1978_01": Problem(
        -1, 2 * TEN, 2 * [(0.5, 1.5)],
        lambda a, b, u, v: [a**2 - 2 * a + b**2 - 2 * b + u**2 + v**2],
        lambda a, b, u, v: [(u - a) ** 2 + (v - b) ** 2],
    ),
    "sa_1981_01": Problem(
        100, [(0, 15)], [(0, 20)],
        lambda x, y: [x**2 + (y - 10) ** 2, y - x],
        lambda x, y: [(x + 2 * y - 30) ** 2, x + y - 20],
    ),
    "tmh_2007_01": Problem(
        22.5, TEN, TEN,
        lambda x, y: [x**2 + y**2],
        lambda x, y: [-y, 3 * x + y - 15, x + y - 7, x + 3 * y - 15],
    ),
    "y_1996_02": Problem(
        1.5, ONE, ONE,
        lambda x, y: [(3 - 4 * x) * y + 2 * x + 1],
        lambda x, y: [(4 * x - 1) * y - 2 * x - 2],
    ),
    "lmp_1987_01": Problem(
        0, ONE, ONE, lambda x, y: [(1 - x) / 2 + x * y], lambda x, y: [(x - 1) * y]
    ),
}  # fmt: skip

# In each, the KKT conditions hold at a point that is not the follower's best.
NONCONVEX = {
    "mb_2006_01": Problem(-1, [], [(-1, 1)], lambda y: [y], lambda y: [-(y**2)]),
    "mb_2007_03": Problem(-1, [], [(-10, 10)], lambda y: [y], lambda y: [y**2, 1 - y**2]),
    "mb_2007_04": Problem(1, [], [(-0.5, 1)], lambda y: [y], lambda y: [-(y**2)]),
}
