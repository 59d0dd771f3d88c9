"""What each code calls the usual cosmological quantities, and how those are related.

A *meaning* is a formula of one quantity in its usual units: CosmoSIS's ``h0`` means ``H0 / 100``.
"""

from collections.abc import Iterable, Mapping

from .formula import Formula

# The meanings that are not a bare quantity, with the quantity in terms of the parameter x.
_UNITS = {
    "H0 / 100": "100 * x",
    "log(1e10 * As)": "1e-10 * exp(x)",
    "1e9 * As": "1e-9 * x",
    "theta / 100": "100 * x",
    "100 * hrd": "x / 100",
}


def _spellings(**names: str) -> dict[str, str]:
    units = {"h": "H0 / 100", "logA": "log(1e10 * As)", "A": "1e9 * As"}
    units |= {"theta_MC": "theta / 100", "H0rd": "100 * hrd"}
    return {name: units.get(key, key) for key, listed in names.items() for name in listed.split()}


# These mean one thing in every code that has them.
_COMMON = _spellings(
    H0="H0",
    omegam="omegam Omega_m",
    omegab="omegab Omega_b",
    omegac="omegac Omega_cdm",
    omegal="omegal Omega_Lambda",
    omk="omk omegak Omega_k",
    ombh2="ombh2 omegabh2",
    omch2="omch2 omegach2",
    ommh2="ommh2 omegamh2",
    sigma8="sigma8 sigma_8",
    S8="S8 S_8",
    As="As A_s",
    logA="logA",
    theta="theta_MC_100",
    ns="ns n_s",
    nrun="nrun",
    tau="tau tau_reio",
    rd="rdrag rs_drag rd",
    hrd="rdragh hrdrag hrd",
    H0rd="H0rdrag",
    age="age",
    w="w w0",
    wa="wa",
    mnu="mnu",
    nnu="nnu",
    r="r",
)
_OWN = {
    "CosmoMC": _spellings(theta="theta", A="A"),
    "CAMB": _spellings(theta_MC="cosmomc_theta", omegal="omega_de", omegam="omm"),
    "CLASS": _spellings(
        h="h",
        ombh2="omega_b",
        omch2="omega_cdm",
        ommh2="omega_m",
        logA="ln10^{10}A_s ln_A_s_1e10",
        theta_s="100*theta_s theta_s_100 theta_s_1e2",
        nrun="alpha_s",
        rd="rs_d",
        w="w0_fld",
        wa="wa_fld",
        nnu="Neff N_eff",
    ),
    "CosmoSIS": _spellings(
        h="h0",
        H0="hubble",
        omegam="omega_m",
        omegab="omega_b",
        omegac="omega_c",
        omegal="omega_lambda",
        omk="omega_k",
        As="a_s",
        logA="log1e10as log1e10As",
        sigma8="sigma8_input SIGMA_8",
        S8="s_8 s_8_input",
        nrun="n_run",
        rd="rs_zdrag",
        r="r_t",
    ),
}
# Only ever guessed: CLASS's m_ncdm, for one, is the sum of the masses only with one species.
_LIKELY = _spellings(
    H0="H_0",
    omegam="Om Om0 OmegaM Omegam",
    omegab="Ob Ob0",
    sigma8="sig8",
    S8="s8",
    logA="lnAs logAs ln10As",
    hrd="h_rd rdh",
    rd="r_d",
    w="w_0",
    wa="w_a",
    mnu="m_ncdm M_tot m_nu",
    nnu="N_ur neff",
)

_PLAUSIBLE = {
    "H0": (20, 150),
    "As": (1e-10, 2e-8),
    "theta": (0.5, 2),
    "theta_s": (0.5, 2),
    "ombh2": (0.002, 0.11),
    "omegab": (0.002, 0.3),
    "omegam": (0, 1.5),
    "rd": (50, 300),
    "hrd": (30, 300),
}
_RELATIONS = [
    (quantity, Formula(text))
    for quantity, text in [
        ("ombh2", "omegab * (H0 / 100)**2"),
        ("omch2", "omegac * (H0 / 100)**2"),
        ("ommh2", "omegam * (H0 / 100)**2"),
        ("omegab", "ombh2 / (H0 / 100)**2"),
        ("omegac", "omch2 / (H0 / 100)**2"),
        ("omegam", "ommh2 / (H0 / 100)**2"),
        ("H0", "100 * sqrt(ommh2 / omegam)"),
        ("H0", "100 * sqrt(ombh2 / omegab)"),
        ("ommh2", "ombh2 + omch2 + mnu / 93.14"),
        ("omch2", "ommh2 - ombh2 - mnu / 93.14"),
        ("omegal", "1 - omegam - omk"),
        ("omegam", "1 - omegal - omk"),
        ("S8", "sigma8 * sqrt(omegam / 0.3)"),
        ("sigma8", "S8 / sqrt(omegam / 0.3)"),
        ("hrd", "rd * H0 / 100"),
        ("rd", "100 * hrd / H0"),
        ("H0", "100 * hrd / rd"),
    ]
]

USUAL = {"H0", "omegam", "omegab", "omegal", "sigma8", "S8", "As", "rd", "hrd", "age"}
"""The derived quantities that a fit keeps by default."""
MODEL = {"w": -1.0, "wa": 0.0, "omk": 0.0, "r": 0.0, "mnu": None, "nnu": None}
"""Those that define the model, with the value that every code gives them by default."""
KIN = [
    {"sigma8", "S8", "As"},
    {"H0", "theta", "theta_s"},
    {"omegam", "omch2", "omegac", "ommh2"},
    {"omegab", "ombh2"},
]
"""Runs sample one of each group in place of another."""
MEANINGS = {meaning for table in (_COMMON, *_OWN.values()) for meaning in table.values()}


def code_of(format: str, theory: str, names: Iterable[str]) -> str:
    """Whose names a run uses. Empty if its files do not tell."""
    if format == "getdist" and {"omegabh2", "omegach2"} <= set(names):
        return "CosmoMC"  # whose chains are often published without its settings
    by_format = {"cosmomc": "CosmoMC", "cosmosis": "CosmoSIS", "montepython": "CLASS"}
    return by_format.get(format) or {"camb": "CAMB", "class": "CLASS"}.get(theory, "")


def meaning_in(code: str, name: str) -> str:
    """Empty if it is not known. With no code, only for the names that all codes agree on."""
    return _OWN.get(code, {}).get(name) or _COMMON.get(name, "")


def guessed_meaning(name: str, value: float | None = None) -> str:
    """From the name alone, and a typical value if there is one."""
    tables = (_COMMON, _OWN["CosmoSIS"], *_OWN.values(), _LIKELY)
    meanings = [table[name] for table in tables if name in table]
    if "As" in meanings:
        meanings.append("1e9 * As")
    return next((each for each in meanings if value is None or is_plausible(each, value)), "")


def quantity_of(meaning: str) -> str:
    return Formula(meaning).names[0] if meaning in _UNITS else meaning


def in_usual_units(meaning: str, value: Formula) -> Formula:
    return Formula(_UNITS.get(meaning, "x")).substituted({"x": value})


def is_plausible(meaning: str, value: float) -> bool:
    lower, upper = _PLAUSIBLE.get(quantity_of(meaning), (-1e300, 1e300))
    return bool(lower <= in_usual_units(meaning, Formula.named("x"))({"x": value}) <= upper)


def express(
    meaning: str, meanings: Mapping[str, str], constants: Mapping[str, float] | None = None
) -> Formula | None:
    """A meaning in terms of parameters with known meanings, the earlier ones by choice.

    ``constants`` are quantities that may help, where no parameter gives them.
    """
    known: dict[str, Formula] = {}
    for name, own in meanings.items():
        known.setdefault(quantity_of(own), in_usual_units(own, Formula.named(name)))
    quantity = quantity_of(meaning)
    if (direct := known.get(quantity)) and meanings[direct.names[0]] == meaning:
        return Formula.named(direct.names[0])
    for name, value in (constants or {}).items():
        if name != quantity:
            known.setdefault(name, Formula.constant(value))
    while quantity not in known:
        found = {
            name: formula.substituted(known)
            for name, formula in _RELATIONS[::-1]
            if name not in known and all(each in known for each in formula.names)
        }
        if not found:
            return None
        known |= found
    return Formula(meaning).substituted(known)


def is_usual(name: str) -> bool:
    """Whether a fit keeps a derived column of this name without being asked."""
    # "A" and "h" could be anything, and are no more than other units of As and H0.
    return name != "A" and quantity_of(guessed_meaning(name)) in USUAL
