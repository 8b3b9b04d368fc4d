"""Models that once got a false claim, each written around its right answer.

The long decimals are meant: some faults came from rounding.
The `edits_` functions yield their plant at first, and again after each edit.
"""

from tests.planted.plants import INF, Part, Plant, Term


def overflow_near_a_million():
    return Plant(
        variables={
            0: Part(below=2.3, above=0, price=-2.3, answer=-0.1),
            1: Part(below=2.9, answer=2.9),
            2: Part(below=1.1, answer=1.1),
            3: Part(below=1.6, shift=1e6, answer=1.6, start=0.0),
            4: Part(answer=-3.0),
            5: Part(answer=-2.4),
            6: Part(above=0, shift=1e6, answer=-0.6, start=0.0),
            7: Part(below=0, above=0.7, price=1.9, answer=2.2),
            8: Part(below=0, above=0.3, shift=1e6, start=0.0),
            9: Part(below=0, price=2.5),
            10: Part(above=0.6, shift=1e6, answer=1.7, start=0.0),
        },
        rows={
            0: Part(
                {2: -0.8, 5: 1.0, 1: 1.9},
                terms=[Term(0.3, "quartic", {5: -0.9, 10: 0.7}, -0.3)],
                above=0,
                price=-2.3,
            ),
            1: Part(
                {5: 1.6, 0: 1.3, 2: 1.3}, terms=[Term(1.2, "hypot", {2: -0.4}, 0.8)], above=1.2
            ),
            2: Part(
                {9: -2.7, 3: 1.6},
                terms=[
                    Term(0.9, "softplus", {6: 0.8, 7: -0.7, 8: -0.5}, 0.3),
                    Term(0.6, "softplus", {6: 0.9, 0: 0.9}, 0.6),
                ],
                above=0,
                price=-2.8,
            ),
            3: Part({3: 2.5}, terms=[Term(1.6, "exp", {4: -0.4}, 0.4)], above=1.0),
            4: Part({2: -1.1, 5: -1.6}, below=0, above=0),
            5: Part({5: 0.2, 6: 0.4}, below=0, above=0, price=0.9, unit=-1),
            6: Part(
                {10: -1.3, 2: -2.8, 9: -1.6},
                terms=[Term(2.0, "quartic", {9: -0.6}, 0.9)],
                above=0.7,
                unit=-1,
            ),
            7: Part({2: -1.1, 5: -1.4000000000000001, 6: 0.4}, below=0, price=0.9),
            8: Part({5: 0.4, 6: 0.8}, below=0, above=0, price=2.0),
        },
        goal=Part(
            terms=[
                Term(1.1, "softplus", {1: 0.6}, 0.3),
                Term(0.8, "square", {0: 1}, 0.7),
                Term(1.0, "square", {1: 1}, 0.7),
                Term(0.6, "square", {2: 1}, -0.6),
                Term(2.4, "square", {3: 1}, 0.5),
                Term(2.8, "square", {4: 1}, -0.5),
                Term(1.5, "hypot", {7: 0.6}, 0.8),
                Term(1.9, "quartic", {5: 0.3, 2: -0.7}, -0.7),
                Term(1.5, "exp", {9: -0.4, 4: 0.6, 3: 0.4}, 0.8),
                Term(1.7, "square", {5: 1}, 0.9),
                Term(1.8, "quartic", {10: -0.6, 1: -0.4}, -0.3),
                Term(0.3, "square", {6: 1}, 0.4),
                Term(2.3, "square", {7: 1}, -0.2),
                Term(1.4, "square", {8: 1}, -0.3),
                Term(0.8, "square", {9: 1}, -0.7),
                Term(2.7, "square", {10: 1}, 0.6),
            ]
        ),
        unique=True,
    )


def dual_near_a_million():
    return Plant(
        variables={
            0: Part(above=0.2, shift=1e6, answer=2.3, start=0.0),
            1: Part(below=0.4, shift=1e6, answer=0.4, start=0.0),
            2: Part(below=0.8, shift=1e6, answer=0.8, start=0.0),
            3: Part(shift=1e6, answer=0.1, start=0.0),
            4: Part(shift=1e6, answer=-0.1, start=0.0),
            5: Part(above=0.9, answer=-2.0),
        },
        rows={
            0: Part({4: 1.6, 0: -2.9}, below=0, price=2.7),
            1: Part({2: -0.6, 1: -2.5}, below=0, above=0),
            2: Part({3: 0.9, 1: 0.8, 2: -1.8}, below=1.1, above=0, price=-0.8),
            3: Part(
                {1: -2.0, 2: -2.1, 3: -2.8},
                terms=[Term(1.9, "quartic", {5: -0.9, 4: 0.4, 3: -0.2}, -1.0)],
                above=0,
                price=-1.4,
            ),
            4: Part({4: 2.9, 5: 1.6}, below=0, above=0, price=1.3),
            5: Part({2: -1.7, 4: 2.4, 5: 2.8}, below=0, above=0, price=3.0),
            6: Part({4: -2.1}, below=0, price=1.1),
            7: Part({2: -2.3, 4: 2.4, 5: 2.8, 1: -2.5}, below=0, above=0, price=1.2),
            8: Part({2: -2.3, 1: -2.5, 4: 2.4, 5: 2.8}, below=0, price=0.5),
        },
        goal=Part(
            terms=[
                Term(0.9, "square", {1: 0.4, 2: -1.0}, -0.9),
                Term(0.5, "hypot", {3: -0.6, 5: -0.6}, 0.9),
                Term(1.8, "softplus", {0: 0.6, 1: 0.6}, -0.1),
            ],
            unit=-1,
        ),
    )


def dual_of_a_far_bound():
    return Plant(
        variables={
            0: Part(below=1.6, above=0, price=-1.6, answer=1.6, start=1.6),
            1: Part(below=0.6, answer=0.6, start=0.9),
            2: Part(below=2.4, above=2.9, answer=1.4, start=1.6),
            3: Part(below=0.4, shift=1e6, answer=1.6, start=1.9),
            4: Part(above=0, shift=1e6, answer=-1.4, start=-1.4),
            5: Part(below=0, start=0.2),
            6: Part(below=2.2, shift=1e6, answer=2.2, start=2.2),
            7: Part(shift=1e6, answer=-1.8, start=-1.7),
            8: Part(below=0, price=2.7, shift=1e6, start=0.0),
        },
        rows={
            0: Part({5: -0.5, 7: -2.7, 2: 1.7}, below=0, price=2.6),
            1: Part({5: -0.9, 6: 1.7, 3: 1.2}, below=0, above=0, price=-1.7),
            2: Part({3: -1.9, 5: 2.3, 6: -2.6}, above=0, price=-2.0),
            3: Part({2: 1.7, 8: -3.0, 7: 2.2}, above=0, price=-2.5),
            4: Part({7: -1.5}, below=0, price=0.6),
            5: Part({3: -1.6}, below=0, above=2.6, price=1.1),
        },
        goal=Part(
            terms=[
                Term(0.7, "square", {6: -0.9}, -0.6),
                Term(2.1, "square", {4: 1}, -0.9),
                Term(0.4, "square", {1: -0.5}, 0.5),
            ]
        ),
    )


def slope_at_a_large_size():
    return Plant(
        variables={
            0: Part(below=2.4, shift=1e6, answer=2.4, start=0.0),
            1: Part(shift=1e6, answer=1.4, start=1.9),
            2: Part(shift=1e6, answer=1.1, start=-0.9),
            3: Part(start=1.6),
            4: Part(answer=2.3, start=0.7),
            5: Part(below=0, above=2.4, price=0.9, start=0),
            6: Part(below=0, above=3.0, price=2.0, shift=1e6, answer=-2.8, start=-2.8),
        },
        rows={
            0: Part({0: -2.7, 5: -1.1, 3: -1.3, 1: 2.6}, below=0, above=2.4, unit=-1),
            1: Part({4: -0.9, 1: -1.9}, below=0, price=0.4, unit=-1),
            2: Part({5: -0.8, 3: -0.4, 6: 2.8, 2: -2.3}, below=0, above=0),
            3: Part({5: 1.0, 3: -1.8, 4: -0.4}, above=1.4),
            4: Part({2: -2.0, 4: -1.5}, below=1.1, above=0, price=-0.4),
            5: Part({1: -0.5, 6: -2.4, 2: -0.5, 4: 2.3}, below=0, price=1.5),
            6: Part({1: -2.0, 6: -2.1, 2: 1.9}, below=0, price=0.2),
            7: Part({5: -1.6, 3: -0.8, 6: 5.6, 2: -4.6}, below=0, above=0, price=-1.7),
            8: Part({3: -1.3, 6: 1.9, 5: 2.2}, below=0, price=1.7),
        },
        goal=Part(
            terms=[
                Term(0.5, "square", {0: 1}, -0.5),
                Term(2.9, "square", {1: 1}, -1.0),
                Term(2.0, "square", {5: 0.6, 4: -0.4}, 0.1),
                Term(2.6, "square", {2: 1}, 0.7),
                Term(1.1, "square", {3: -0.9, 4: 0.6, 5: 0.5}, -0.2),
                Term(3.0, "square", {3: 1}, -0.9),
                Term(1.2, "square", {6: -0.8, 3: -0.2, 1: 0.3}, 0.2),
                Term(0.2, "square", {4: 1}, -0.2),
                Term(0.2, "square", {3: 0.7, 1: -0.7}, 0.6),
                Term(1.9, "square", {5: 1}, 0.6),
                Term(0.6, "square", {0: 1.0, 4: -0.6}, -1.0),
                Term(1.9, "square", {6: 1}, 0.3),
                Term(1.7, "square", {1: -0.6, 2: 1.0}, 1.0),
            ]
        ),
        unique=True,
    )


def dual_of_a_near_bound():
    return Plant(
        variables={
            0: Part(below=0.4, above=0, answer=-2.3),
            1: Part(below=1.3, shift=1e6, answer=1.3, start=0.0),
            2: Part(answer=0.2),
            3: Part(below=0.5, above=2.7, answer=-1.8),
        },
        rows={
            0: Part({1: -1.4, 3: 1.2, 2: -2.3}, below=1.8, above=2.2, unit=-1),
            1: Part(
                {3: 1.2, 0: 1.7, 2: -1.8},
                terms=[Term(0.5, "hypot", {3: 0.7, 2: -0.6}, 0.8)],
                above=0,
                price=-0.4,
            ),
            2: Part({0: 1.5, 1: -1.2, 3: -0.9}, below=0, above=1.8, price=1.0),
            3: Part({0: 2.1, 2: 1.3}, below=0, price=2.3),
            4: Part({1: -1.6, 0: -1.6, 3: 2.3}, above=0, price=-0.9),
        },
        goal=Part(terms=[Term(0.6, "square", {1: 1}, 0.1)]),
    )


def slope_beside_a_constant():
    return Plant(
        variables={
            0: Part(below=0, price=0.6, answer=-2.5),
            1: Part(answer=-2.6),
        },
        goal=Part(shift=100000.0),
    )


def conflict_in_mixed_units():
    return Plant(
        variables={
            0: Part(unit=1e-05, answer=2.9, start=1.7),
            1: Part(below=0, price=2.6, answer=1.2, start=2.5),
            2: Part(unit=1e-05, answer=-2.6, start=-2.8),
            3: Part(unit=1e-05, answer=1.5),
        },
        rows={
            0: Part({2: 1.7}, below=0, above=2.3, price=1.6, unit=0.01),
            1: Part({1: -3.0, 2: -1.3, 0: 1.9}, below=0, above=0, price=1.2, unit=-1e-05),
            2: Part({2: 2.2}, below=0, price=1.6, unit=-1.0),
            3: Part({0: -0.7}, below=0, above=0, price=-0.9, unit=-0.01),
            4: Part({3: 1}, below=0, above=0, price=2.0, unit=1e-05),
            5: Part({1: 1}, below=0, price=2.6, unit=0.6),
            6: Part({1: 0.3}, above=0, price=-2.4),
            7: Part({3: 1}, below=1.8, above=1.8, unit=-1.7e-05),
            8: Part({1: -0.72, 2: 2.72}, above=-0.001, unit=1e-05),
        },
        ending="infeasible",
        unique=True,
    )


def conflict_in_tiny_units():
    return Plant(
        variables={
            0: Part(below=0, above=2.4, price=0.6),
            1: Part(unit=0.001, answer=-1.0),
            2: Part(above=2.0, unit=0.001, answer=-2.7),
            3: Part(unit=1e-06, answer=2.3),
            4: Part(answer=-0.5),
            5: Part(unit=10.0, answer=-2.1),
        },
        rows={
            0: Part({4: 1.8, 0: 1.7}, below=0.5),
            1: Part({3: -1.3, 2: 2.1, 4: -0.6, 0: -2.7, 1: 2.6}, below=0, price=0.8, unit=-10.0),
            2: Part({1: -1.6, 0: -0.9, 3: -2.9, 2: -2.0}, above=0, price=-2.4),
            3: Part({2: -1.7, 3: -1.4}, above=0, price=-2.1, unit=-1e-06),
            4: Part({3: 0.6, 2: 0.8, 4: 1.5}, above=0, price=-2.7, unit=-0.001),
            5: Part({1: -0.7}, below=0, above=0, price=3.0, unit=0.001),
            6: Part(
                {5: -1}, terms=[Term(0.8, "hypot", {2: 0.5}, 0.6)], below=0, above=0, unit=0.001
            ),
            7: Part({2: 1}, above=0, price=-2.5, unit=0.002),
            8: Part(
                {
                    3: 1.3199999999999998,
                    2: 1.4099999999999997,
                    4: -4.050000000000001,
                    1: -2.0999999999999996,
                },
                above=-0.01,
                unit=1e-06,
            ),
        },
        goal=Part(unit=-10.0),
        ending="infeasible",
    )


def edits_to_a_broken_row():
    plant = Plant(
        variables={
            0: Part(answer=1.8, start=1.4),
            1: Part(answer=-0.9, start=-7.3),
            2: Part(below=0.7, unit=1000.0, answer=0.7, start=0.0),
            3: Part(unit=100.0, answer=-1.6),
            4: Part(below=2.7, unit=100.0, answer=0.5),
            5: Part(unit=1000.0, answer=1.4),
        },
        rows={
            0: Part({2: -1.4, 0: -1.6}, above=2.2, unit=-1000.0),
            1: Part({0: -2.5, 2: -2.9, 1: -1.2}, below=0, price=0.5),
            2: Part({2: -2.2, 1: 2.9, 0: -0.9}, below=0, above=0, price=1.4),
            3: Part({3: 1, 1: -1}, below=0, above=0, price=0.4),
            4: Part({4: 1, 3: -1}, below=0, above=0, price=2.9, unit=100.0),
            5: Part({5: -1}, below=0, above=0, unit=1000.0),
        },
        goal=Part(
            terms=[Term(2.3, "square", {0: 1}, 0.1), Term(1.0, "square", {2: -0.6, 1: 0.3}, 0.1)],
            unit=1000.0,
        ),
    )
    c = plant.rows
    yield plant
    c[1].price = 1.15
    c[2].price = 2.38
    c[3].price = 1.2000000000000002
    c[4].price = 4.64
    yield plant
    c[3].linear = {3: 0, 1: -1}
    yield plant
    plant.goal.unit = -1000.0
    yield plant
    c[2].linear = {2: -2.2, 1: -0.9, 0: -0.9}
    yield plant


def edits_to_a_false_ray():
    plant = Plant(
        variables={
            0: Part(below=0.5, answer=0.5, start=0.0),
            1: Part(below=0.7, above=0, price=-0.9, answer=0.7, start=0.7),
            2: Part(answer=-2.4, start=-6.5),
        },
        rows={
            0: Part({2: -0.5, 0: 2.2, 1: 1.5}, above=0, price=-1.1),
            1: Part({2: 1.5, 0: -2.6, 1: 2.4}, above=0.9, unit=-1),
            2: Part({1: -1.3, 2: 2.5}, below=0, above=0, price=1.8),
        },
    )
    x, c = plant.variables, plant.rows
    yield plant
    c[2].off = True
    yield plant
    x[1].below = INF
    x[1].above = INF
    x[1].price = 0
    yield plant
    x[0].below = INF
    x[0].above = 0
    x[0].price = -1.1
    yield plant


def edits_to_a_false_dual():
    plant = Plant(
        variables={
            0: Part(above=2.5, answer=-0.3),
            1: Part(below=0, price=1.5),
            2: Part(below=0.9, answer=2.1),
            3: Part(answer=-2.0),
            4: Part(answer=0.9),
        },
        rows={
            0: Part({0: -2.2, 1: -2.8, 4: -0.4, 2: 2.2}, below=0, price=1.2),
            1: Part({4: 2.8, 2: -1.4}, below=0, above=2.0, price=1.9),
            2: Part({4: -2.4, 3: 2.9}, below=0, price=2.8, unit=-1),
            3: Part({0: 1.6, 4: -3.0}, above=0, price=-0.5, unit=-1),
        },
    )
    x, c = plant.variables, plant.rows
    yield plant
    c[0].off = True
    yield plant
    c[1].below = 0.1
    c[1].price = 0
    yield plant
    x[2].below = 0
    x[2].above = 0
    x[2].price = -1.5
    yield plant
    c[1].off = True
    yield plant
    plant.goal.unit = -1
    yield plant
    plant.goal.unit = 1
    yield plant
    x[2].below = INF
    x[2].above = INF
    x[2].price = 0
    yield plant
    c[3].above = 0.1
    c[3].price = 0
    yield plant
    plant.goal.unit = -1
    yield plant
