"""A gradient with one wrong sign: the message names the entry."""

import lsopt

result = lsopt.minimize(
    lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2,
    [0.0, 0.0],
    jac=lambda x: [2 * (x[0] - 1), 2 * (x[1] + 2)],
)
print(result.message)
