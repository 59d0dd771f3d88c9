"""A reader of the saved file that follows docs/format.md and uses only the standard library."""

from copy import deepcopy
from math import asinh, copysign, cosh, erfc, exp, expm1, inf, log, log1p, pi, prod, sinh, sqrt
from statistics import NormalDist

NUDGE = 1e-3  # of the finite difference along a replica
quantile = NormalDist().inv_cdf


def cdf(v):
    return erfc(-v / sqrt(2)) / 2


def pdf(v):
    return exp(-v * v / 2) / sqrt(2 * pi)


def mass(a, b):
    return cdf(b) - cdf(a) if a < -b else cdf(-a) - cdf(-b)


def ends(interval):
    lower, upper = interval
    return -inf if lower is None else lower, inf if upper is None else upper


def clip(x, lower, upper):
    return min(max(x, lower), upper)


def dot(left, right):
    return sum(a * b for a, b in zip(left, right, strict=True))


def nz(v):
    return v if abs(v) > 1e-8 else 1e-8


def scale(curve, x):
    return (x - curve["centre"]) / curve["width"], 1 / curve["width"]


def wrap(curve, x):
    return x + (curve["upper"] - curve["lower"]) * (x < curve["seam"]), 1


def fence(curve, x):
    k = clip(x, *ends(curve["knees"]))
    if k == x:
        return x, 1
    b = curve["bounds"][x > k]
    t = min((x - k) / (b - k), 1 - 1e-12)
    return k + (b - k) * t / sqrt(1 - t * t), (1 - t * t) ** -1.5


def unbox(curve, x):
    a, b = curve["bounds"]
    if a is not None and b is not None:
        y = quantile(max(min(x - a, b - x) / (b - a), 1e-10))
        return y if x - a < b - x else -y, 1 / ((b - a) * pdf(y))
    s, c = (1, a) if b is None else (-1, b)
    v = max(s * (x - c) / curve["width"], 1e-10)
    y = -s * quantile(2 * cdf(-v))
    return y, 2 * pdf(v) / (curve["width"] * pdf(y))


def logarithm(curve, x):
    a, b = curve["bounds"]
    s, c = (1, a) if b is None else (-1, b)
    v = max(s * (x - c), 1e-12)
    return s * log(v), 1 / v


def tail(curve, x):
    k = clip(x, *ends(curve["knees"]))
    e = (x - k) / curve["width"]
    return k + curve["width"] * asinh(e), 1 / sqrt(1 + e * e)


def box_cox(curve, x):
    p, (lower, upper) = curve["params"], curve["range"]
    kappa = nz(expm1(p[0]) / (upper - lower * exp(p[0])))
    r = nz(kappa + p[1])
    return expm1(r / kappa * log1p(kappa * x)) / r, exp((r / kappa - 1) * log1p(kappa * x))


def abc(curve, x):
    (h, slope), tail = box_cox(curve, x), nz(curve["params"][2])
    t = sqrt(abs(tail))
    if tail > 0:
        return sinh(t * h) / t, slope * cosh(t * h)
    return asinh(t * h) / t, slope / sqrt(1 + (t * h) ** 2)


def spline(curve, x):
    k, c = curve["knots"], [exp(p) for p in curve["params"]]
    m = len(k) - 1
    w = [k[j + 1] - k[j] for j in range(m)] + [0]  # w[-1] and w[m] are both this last 0
    s = [(w[j] * c[j] + w[j - 1] * c[j + 1]) / (w[j - 1] + w[j]) for j in range(m + 1)]

    def slope(v):
        j = sum(v > knot for knot in k[1:-1])
        u = (v - k[j]) / w[j]
        return (1 - u) ** 2 * s[j] + 2 * u * (1 - u) * c[j + 1] + u * u * s[j + 1]

    # Simpson's rule is exact on each piece.
    pieces = [(clip(0, k[j], k[j + 1]), clip(x, k[j], k[j + 1])) for j in range(m)]
    y = sum((b - a) * (slope(a) + 4 * slope((a + b) / 2) + slope(b)) / 6 for a, b in pieces)
    return y, slope(x)


def family(curve, x):
    f = {"box-cox": box_cox, "abc": abc, "spline": spline}[curve["curve"]]
    span, pins = curve.get("range") or curve["knots"], curve.get("pins", [])
    span = span[0], span[-1]
    image = [f(curve, end)[0] for end in span]
    gain = (span[1] - span[0]) / (image[1] - image[0]) if len(pins) == 2 else 1
    offset = span[pins[0]] - gain * image[pins[0]] if pins else 0
    c = clip(x, *span)
    y, slope = f(curve, c)
    return gain * (y + slope * (x - c)) + offset, gain * slope


def soft_wall(curve, x):
    knee = clip(x, *ends(curve["knees"]))
    e = (x - knee) / curve["width"]
    return knee + copysign(curve["width"] * expm1(-abs(e)), e), exp(-abs(e))


def light_tail(curve, x):
    knee = clip(x, *ends(curve["knees"]))
    s = clip(e := (x - knee) / curve["width"], -50, 50)
    return knee + curve["width"] * (sinh(s) + (e - s) * cosh(s)), cosh(s)


def elementwise(step, x):
    fixed = {"scale": scale, "wrap": wrap, "fence": fence, "unbox": unbox}
    fixed |= {"log": logarithm, "tail": tail, "soft-wall": soft_wall, "light-tail": light_tail}
    pairs = [
        fixed.get(curve["curve"], family)(curve, value) if curve else (value, 1)
        for curve, value in zip(step["curves"], x, strict=True)
    ]
    return [y for y, _ in pairs], sum(log(slope) for _, slope in pairs)


def linear(step, x):
    rows, log_determinant = step["matrix"], 0
    while rows:
        pivot, *rest = sorted(rows, key=lambda row: -abs(row[0]))
        log_determinant += log(abs(pivot[0]))
        rows = [[r[j] - r[0] / pivot[0] * pivot[j] for j in range(1, len(r))] for r in rest]
    return [dot(row, x) for row in step["matrix"]], log_determinant


def bend(step, x):
    nearest = [clip(v, *span) for v, span in zip(x, step["ranges"], strict=True)]
    tamed = [c + (v - c) / sqrt(1 + (v - c) ** 2) for v, c in zip(x, nearest, strict=True)]
    features = [1, *x, *(prod(tamed[i] for i in monomial) for monomial in step["monomials"])]
    y, log_jacobian = [], 0
    for i, walls in enumerate(step["walls"]):
        m, s = (
            dot(step[key][i]["values"], [features[n] for n in step[key][i]["features"]])
            for key in ("shifts", "log_scales")
        )
        s = clip(s, -30, 30)
        e, a, b = ((v - m) * exp(-s) for v in (x[i], *ends(walls)))
        alpha = -inf if walls[0] is None else -step["edge"]
        beta = inf if walls[1] is None else step["edge"]
        ratio = mass(alpha, beta) / mass(a, b)
        below, above = cdf(alpha) + ratio * mass(a, e), cdf(-beta) + ratio * mass(e, b)
        y.append(e if walls == [None, None] else quantile(min(below, above)))
        y[i] *= -1 if walls != [None, None] and above < below else 1
        log_jacobian += -s + log(ratio) + (y[i] ** 2 - e**2) / 2
    return y, log_jacobian


def base(mixture, y):
    terms = []
    for k, mean in enumerate(mixture["means"]):
        terms.append(log(mixture["weights"][k]))
        for i, row in enumerate(mixture["factors"][k]):
            z = dot(row, [v - mu for v, mu in zip(y, mean, strict=True)])
            inside = mass(*(row[i] * (wall - mean[i]) for wall in ends(mixture["walls"][i])))
            terms[k] += log(row[i] / inside / sqrt(2 * pi)) - z * z / 2
    return max(terms) + log(sum(exp(term - max(terms)) for term in terms))


def log_prob(document, x):
    if any(
        v != clip(v, *ends(p["bounds"])) for v, p in zip(x, document["parameters"], strict=True)
    ):
        return -inf
    total = 0
    for step in document["maps"]:
        apply = {"elementwise": elementwise, "linear": linear, "bend": bend}[step["map"]]
        x, log_jacobian = apply(step, x)
        total += log_jacobian
    return total + base(document["base"], x)


def replica(replicas, steps):
    """The maps and base of one replica."""
    moves = iter(NUDGE * s * 10.0**e for s, e in zip(steps, replicas["exponents"], strict=True))
    maps, mixture = deepcopy(replicas["maps"]), deepcopy(replicas["base"])
    for step in maps:
        for curve in filter(None, step.get("curves", [])):
            if curve["curve"] == "tail":
                curve["width"] *= exp(next(moves))
            curve["params"] = [p + next(moves) for p in curve.get("params", [])]
        for i, row in enumerate([] if step.get("fixed") else step.get("matrix", [])):
            if row != [float(j == i) for j in range(len(row))]:
                row[:] = [entry + next(moves) for entry in row]
        for terms in step.get("shifts", []) + step.get("log_scales", []):
            terms["values"] = [v + next(moves) for v in terms["values"]]
    weights = [w * exp(next(moves)) for w in mixture["weights"]]
    mixture["weights"] = [w / sum(weights) for w in weights]
    pairs = list(zip(mixture["factors"], mixture["means"], strict=True))
    offsets = [[next(moves) - dot(row, mean) for row in rows] for rows, mean in pairs]
    for (rows, mean), offset in zip(pairs, offsets, strict=True):
        for i, row in enumerate(rows):
            for j in (j for j, entry in enumerate(row) if entry):
                row[j] = row[j] * exp(next(moves)) if i == j else row[j] + next(moves)
        for _ in rows:  # as many sweeps as rows solve a triangular system in any order
            for i, row in enumerate(rows):
                mean[i] -= (dot(row, mean) + offset[i]) / row[i]
    return {"maps": maps, "base": mixture}


def log_prob_error(document, x):
    replicas = document["replicas"]
    own = log_prob(document | replicas, x)
    (low, first), (high, last) = replicas["inflation"][0], replicas["inflation"][-1]
    factor = first + (last - first) * clip((own - low) / (high - low or 1), 0, 1)
    changes = [log_prob(document | replica(replicas, s), x) - own for s in replicas["steps"]]
    return factor / NUDGE * sqrt(dot(changes, changes) / len(changes))
