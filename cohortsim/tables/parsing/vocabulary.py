"""What the header of a column suggests that it holds.

Some headers mean different things in different fields. They get the roles "mx", "fx", "offspring",
"survival" and "mortality", which the reader of life tables settles from the numbers.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from cohortsim.tables.parsing.cells import plain
from cohortsim.tables.parsing.labels import period_of, sex_in, sex_of, year_in

AXIS_ROLES = ("age", "age_end", "width", "period")
SURVIVAL_ROLES = ("nx", "lx", "qx", "px", "dx", "deaths", "population", "death_rate", "Lx")
BREEDING_ROLES = ("fecundity", "fertility", "births")
HELPER_ROLES = ("ax", "ex", "Tx")
UNSETTLED_ROLES = ("mx", "fx", "offspring", "survival", "mortality")
ROLES = (*AXIS_ROLES, *SURVIVAL_ROLES, *BREEDING_ROLES, *HELPER_ROLES, "value")

_SYMBOLS = {
    **{letter: f"{letter}x" for letter in "lqpdmaenf"},
    **{"L": "Lx", "t": "Tx", "s": "survival", "g": "px", "b": "fecundity"},
    **{"nm": "death_rate", "nf": "fertility", "nn": "population", "nk": "population"},
    "nb": "births",
}
_YOUNG = (
    "offspring|young|births|eggs|seeds|calves|fawns|pups|cubs|chicks|fledglings|babies|"
    "progeny|recruits|lambs|kids|kits|kittens|piglets|foals|joeys|leverets|ducklings|goslings|"
    "hatchlings|larvae|fry|embryos|fo?etuses|neonates|newborns|nachkommen"
)
_PARENT = (
    "(?:female|ind(?:ividual)?|survivor|adult|mother|parent|capita|head|plant|cow|doe|ewe|hind|"
    "sow|hen|mare|dam|vixen|year|season|weibchen)s?"
)
# The first that matches wins, so longer phrases stand before the words that they contain.
_PHRASES = {
    "width": r"(?:age )?(?:grp |group |class |interval )?(?:width|span)|age interval n$|"
    r"(?:interval|class) length|length of (?:the )?(?:age )?interval|^age int$",
    "age_end": r"^(?:age|x) (?:grp |group )?(?:end|to|max|upper|high|stop)(?! \w* ?x)|"
    r"^(?:end|max|upper|to) age|^(?:end|to)$",
    "age": r"^(?:exact |start(?:ing)? |lower |min |from |mother s |vollendetes )?"
    r"(?:ages?(?! specific)|agegroup|agegrp|ageclass|alter|altersgruppe|altersjahr|edad(?:es)?|eta|"
    r"idade|leeftijd|alder|wiek|vek|ika|yas|usia|umur|возраст)|^x(?: to)?(?: x)?(?: [n1])?$|^xi$|"
    r"^x (?:age|years|months|weeks|days)|^(?:start|from)$|"
    r"^(?:groupe|classe|grupos?) d?e? ?(?:ages?|edad)|年齢|年龄|年齡|연령|나이",
    "ax": r"average number of years lived|fraction of (?:the )?(?:last )?(?:age )?interval",
    "ex": r"life expectancy|expectation of (?:further )?life|life exp|lifexp|lebenserwartung|"
    r"e(?:speran[cz][ea]|xpectativa) de vi(?:e|da)|speranza di vita|levensverwachting|"
    r"medellivslangd|forventet \w* ?levetid|trwanie zycia|平均余命|预期寿命|기대여명",
    "Tx": r"total (?:number of )?(?:person|life) years|years lived (?:above|beyond)|totpylived",
    "Lx": r"person years lived|(?:life )?years lived|pylived|"
    r"stationary population|定常人口|정지인구",
    "qx": r"prob(?:ability|abilities)? of (?:dying|death)|(?:death|mortality) prob(?:abilit\w+)?|"
    r"p(?:rob?|r)? ?(?:death|dying|die)|(?:risk|chance) of (?:death|dying)|death risk|"
    r"probabilita di morte|sterftekans|dodsrisk\w*|riesgo de muerte|prawdopodobienstwo zgonu|"
    r"proportion dying|sterbewahrscheinlichkeit|quotients? de mortalite|"
    r"probabilidade? de m(?:uerte|orir|orte)|死亡確率|死亡概率|사망확률",
    "px": r"surviv\w+ (?:\w+ ){0,4}next \w+|phi|probsurv|(?:annual|yearly|"
    r"age specific) survival|uberlebenswahrscheinlichkeit|生存率",
    "death_rate": r"(?:central )?death ?rates?|asdr|asmr|hazard|force of mortality|^(?:mu|"
    r"μ) ?x?$|sterberate|"
    r"(?:instantaneous|natural|central) mortality|taux de mortalite|ta[sx]a de mortalidade?",
    "mortality": r"mort(?:ality)?(?: rates?)?|死亡率|사망률|смертность",
    "fertility": r"asfr|births (?:per )?wom[ae]n|(?<!total )fertility rates?|taux de fecondite|"
    r"ta[sx]a de fecundidade?|geburtenziffer|出生率|生育率|출산율",
    "fecundity": r"fecundity|fec|maternity|natality|daughters|fekunditat|fecondite|fecundidade?|"
    rf"(?:female )?(?:{_YOUNG}) (?:produced |born |laid )?(?:per |pro )?(?:surviving |living )?"
    rf"{_PARENT}|"
    rf"(?:average|mean) (?:number of )?(?:female )?(?:{_YOUNG})|繁殖率|плодовитость",
    "fx": r"(?<!total )fertility|fertilitat|birth rates?|reproduction(?: rate)?|"
    r"(?<!net )reproductive (?:rate|output)",
    "lx": r"survivorship|cumulative survival|survivors|sopravviventi|levenden|kvarlevande|"
    r"(?:number|proportion|fraction) surviving|number of lives|"
    r"left alive|(?:proportion|fraction) alive|uberlebende|survivants|s[ou]\w+vivi?entes|"
    r"生存[数數]|尚存人数|생존자수?|дожива\w+",
    "survival": r"(?:prob(?:ability)? of )?surviv(?:al|ing)(?: rates?| prob(?:ability)?)?|surv|"
    r"supervivencia|survie|выживаемость",
    "deaths": r"deaths?(?: counts?)?|dth|skulls|carcasses|decessi|overledenen|doda|dying|died|"
    r"dead|gestorbene|sterbefalle|deces|defunciones|muertes|"
    r"obitos|死亡[者人]?数|사망자수?|умерши\w+",
    "population": r"pop(?:ulation)?|exposures?|person years|pyr?s?|at risk|risktid|"
    r"bevolkerung|poblacion|"
    r"populacao|人口数?|인구수?|население",
    "nx": r"alive|living|^(?:number|counts?|individuals|abundance|frequency|anzahl)$|"
    r"cohort size|number (?:of (?:individuals|females|animals)|observed)|個体数",
    "births": rf"^total (?:number of )?(?:female )?(?:{_YOUNG})|^live births$",
    "offspring": rf"^(?:number of )?(?:female )?(?:{_YOUNG})(?: produced)?$",
    "period": r"^(?:calendar |ref |reference )?(?:years?|yr|period|time(?: period)?|"
    r"date|jahr|annee|"
    r"ano|anno|jaar|год)(?: start)?$|^(?:t|day|week|month|generation)$|^time |^(?:年|"
    r"年次|年份|연도|시점)$",
    "sex": r"^(?:sex|gender|geschlecht|sexe|sexo|sesso|пол|性別|性别|성별)$",
    "value": r"^(?:obs |fact )?values?(?: numeric)?$|^(?:val|wert|valeur|valor)$",
}
_PATTERNS = {
    role: re.compile(rf"(?<![a-zа-я])(?:{phrases})(?![a-zа-я])")
    for role, phrases in _PHRASES.items()
}
# What the words beside a doubtful symbol make of it, as in "Fertility rate (mx)".
_SETTLED_BY = {role: role for role in ("fecundity", "fx", "death_rate", "lx", "px")}
_SETTLED_BY |= {"fertility": "fx", "offspring": "fecundity"}
_DERIVED = re.compile(
    r"\b(?:log\d*|ln|se|sd|var|variance|std|error|ci|[lu]cl|(?:lower|upper)(?! age)|"
    r"cum\w*(?! survival)\b|sum|"
    r"exp(?= r))\b(?<!^age upper)(?<!^age lower)"
)
_PER = re.compile(
    r"(?:(?:\b|_)(?:per|pro|je|pour|por|x)|/|×|\*)[ _.]?(1(?:[ ,._]?0){2,6}|thousand|mille?|"
    r"100k|10\^[2-6])(?!\d)|"
    r"^(10{2,5}) ?[*×]? ?(?=n?[qmpld])|(%|‰|千対|10万対)",
    re.I,
)
_PER_WORDS = {"thousand": 1e3, "mil": 1e3, "mille": 1e3, "100k": 1e5, "%": 100.0, "‰": 1e3}
_PER_WORDS |= {"千対": 1e3, "10万対": 1e5} | {f"10^{power}": 10.0**power for power in range(2, 7)}
_SPREAD = re.compile(
    r"[(\[]? ?(?:mean )?(?:±|\+/-)? ?(?:\d\d ?% ?)?\b(?:s\.?[ed]\.?m?|c\.?[il]\.?)(?!\w)[)\]]?$",
    re.I,
)
_EVERY = {"years": "annual(?:ly)?|yearly", "months": "monthly", "weeks": "weekly", "days": "daily"}
_UNIT = re.compile(
    r"[(\[].*[)\]]|%|‰|-|(?:in )?(?:years|yrs|jahre|days|weeks|months|counts?|number|anzahl|ziffer|"
    r"thousands|millions|k?g|[cm]?m|units?|per .*|proportion|percent|individuals|rate|no\.?)",
    re.I,
)
_FILLER = re.compile(r"\b(?:number|no|of|the|in|at|ages?|x|n|specific|thousands|millions)\b")


@dataclass(frozen=True)
class Meaning:
    """A header's role, whether a symbol such as lx gave it, and what else the header says."""

    role: str | None = None
    symbol: str | None = None
    rest: str = ""


def per_of(header: str) -> float | None:
    """The 1,000 of "per 1,000", "1000qx" or "‰"."""
    if not (match := _PER.search(header)):
        return None
    text = next(group for group in match.groups() if group).lower()
    return _PER_WORDS.get(text) or float(re.sub(r"\D", "", text))


def is_unit(header: str) -> bool:
    return _UNIT.fullmatch(header) is not None and header != "M"  # males, not metres


def multiple_of(header: str) -> float:
    """The 1,000 of a count whose header says "thousands" or "('000)"."""
    if power := re.search(r"10\^(\d\d?)\b", header):
        return 10.0 ** int(power[1])
    if re.search("million", header, re.I):
        return 1e6
    in_thousands = re.search(r"thousand|tausend|milliers|千人|(?<![\d,.])1?[,.]?000", header, re.I)
    return 1e3 if in_thousands else 1.0


def time_unit_of(header: str) -> str | None:
    """The "days" of "daily survival", "eggs per day" or "dying within one day"."""
    for unit, every in _EVERY.items():
        name = "year|yr|annum" if unit == "years" else unit[:-1]
        per = rf"(?:\bper|\beach|/|\bwithin (?:a|one|1)) ?(?:{name})\b|\b(?:{name}) ?\^?-1\b"
        if re.search(rf"(?<![a-z-])(?:{every})\b|{per}", header.replace("_", " "), re.I):
            return unit
    return None


def without_spread(header: str) -> str:
    """A header without the "(SE)" or "(95% CI)" that ends it."""
    return _SPREAD.sub("", header).strip()


def counts_women(header: str) -> bool:
    """Whether a header says no more than "women" or "number of females"."""
    return is_label(header) and sex_in(header) == "female"


def is_label(header: str) -> bool:
    """Whether a header only names a sex or a period, and not what is measured."""
    words = _FILLER.sub("", plain(header)).strip()
    is_spelled_out = len(words) > 1 or header in ("M", "F", "W")  # m and f(x) are births
    return period_of(header) is not None or (is_spelled_out and bool(sex_of(words)))


@lru_cache(maxsize=1 << 12)
def meaning(header: str) -> Meaning:
    if len(header) > 200 or is_label(header):
        return Meaning()
    text = _PER.sub(" ", re.sub(r"\.\d$", "", header)).strip()
    text = re.sub(r"^(n?[lqmdLe]x)([MFmf])$", _spell_out_sex, text)
    words = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text))
    symbols, others = _symbols(text)
    is_product = symbols and (re.search(r"[*×/^]", text) or others.split()[:1] == ["x"])
    if len(set(symbols)) > 1 or is_product or _DERIVED.search(words):
        return Meaning()
    if symbols and (role := _symbol_role(symbols[0], text)):
        worded = _by_phrase(plain(others))
        if (role, worded.role) not in {("nx", "width"), ("Tx", "period")}:
            role = _SETTLED_BY.get(worded.role or "", role) if role in UNSETTLED_ROLES else role
            return Meaning(role, symbols[0], worded.rest if worded.role else _rest(plain(others)))
    return _by_phrase(words)


def _spell_out_sex(match: re.Match[str]) -> str:
    return f"{match[1]} {sex_of(match[2])}"


def _symbols(text: str) -> tuple[list[str], str]:
    """Symbols in any spelling (l(x), l_x, nLx, q(x,n), 5qx) as "l" or "nL", and the other words."""
    if short := re.fullmatch(r"([lLqpdDmNnebfS])|([lLqQpPdDmMnNb])_?[iI]", text):
        return [short[1] or short[2]], ""
    text = re.sub(r"^([lqpdmbfN])(?:_[at]|\([at]\))$", r"\1x", text)
    text = re.sub(r"\( (\w) \)", r"(\1)", text)
    text = re.sub(r"(?<![^\W_])(\w)(?: ?\(|\.)x[,.] ?n[).]?", r"n\1x", text, flags=re.I)
    text = re.sub(
        r"(?<![^\W_])(n?)_?([a-z])(?: ?[(\[{]x[)\]}]|[_. ]\{?x(?![^\W_]))",
        r"\1\2x ",
        text,
        flags=re.I,
    )
    pattern = re.compile(r"(?<![a-zA-Z\d])(n|[145]|10)?([a-z])x(?![a-zA-Z])", re.I)
    symbols = [("n" if prefix else "") + letter for prefix, letter in pattern.findall(text)]
    return symbols, pattern.sub(" ", text)


def _symbol_role(symbol: str, text: str) -> str | None:
    letter = symbol[-1]
    if letter == "L" or symbol == "nl":
        return "Lx"
    if symbol == "K":  # beside Dx; in lower case it is ecologists' killing power
        return "population"
    if symbol == "nD" or text in ("Di", "D"):
        return "deaths"
    return _SYMBOLS.get(symbol.lower()) or _SYMBOLS.get(letter.lower())


def _by_phrase(words: str) -> Meaning:
    for role, pattern in _PATTERNS.items():
        if pattern.search(words):
            return Meaning(role, None, _rest(pattern.sub(" ", words)))
    return Meaning()


def _rest(words: str) -> str:
    labels = [label for label in (sex_in(words), year_in(words)) if label]
    return " ".join(labels or _FILLER.sub("", words).split())


def known_words(text: str) -> int:
    """How many letters beyond ASCII belong to words known here: a test of a guessed encoding."""
    cells = {cell for cell in re.split(r'[\s,;|"]+', text[:20_000]) if not cell.isascii()}
    known = (
        cell
        for cell in cells
        if meaning(cell).role or sex_of(cell) or re.search("以上|이상|[歳岁세]$", cell)
    )
    return sum(not letter.isascii() for cell in known for letter in cell if letter.isalpha())
