"""What a column's heading says: the quantity, its unit, and whether it was set or measured."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from ...units import Unit, find_unit, plain_text
from ..size_limits import TEXTS_KEPT

SET, DOUBTFUL, PLAIN, MEASURED, GIVEN = range(5)  # the ranks of columns; GIVEN is by the user
RESPONSES = ("current", "capacitance")


@dataclass(frozen=True)
class Label:
    text: str = ""
    quantity: str | None = None  # "other" for what is known to be of no use
    unit: Unit | None = None
    per_area: bool = False
    odd_unit: str | None = None  # stands where a unit should, but is none of this quantity
    rank: int = PLAIN  # of several columns of one quantity, the highest is used
    tag: str = ""  # what tells V1 from V2, or the anode from the cathode


_NAMES = {
    "current": r"currents?|curr?|strom(?:starke|dichte)?|courant|intensite|corr?i?ente|stroom|prad|proud"
    r"|akim|leakage|photocurrent|ток|.*(?:电流|電流|전류).*",
    "capacitance": r"capacitance|capacity|capa?|kapazitat|capacite|capacita|capacidad|capacitancia"
    r"|емкость|.*(?:电容|電容|容量|용량).*",
    "voltage": r"voltages?|volts?|potential|spannung|tensione?|tensao|voltaje|spanning|napiecie|napeti"
    r"|gerilim|напряжение|.*(?:电压|電圧|電壓|전압).*",
    "conductance": "conductance",
    "temperature": r"temp|temperatur[ea]?|температура|.*(?:温度|溫度|온도).*",
    "frequency": r"freq|frequency|frequenz|frequence|.*(?:频率|周波数).*",
    "area": "area",
    "diameter": "diameter|dia",
}
_LETTERS = {"v": "voltage", "u": "voltage", "i": "current", "j": "current", "c": "capacitance"}
_LETTERS |= {"g": "conductance", "t": "temperature", "f": "frequency"}
_MEASURED = r"meas(?:ured?|urement)?|sensed?|actual|read(?:ing|back)?|mon(?:itor)?|dmm|gemessen|ist"
_SET = (
    r"set(?:point|ting)?|sp|sourced?|src|sour|forced?|prog(?:rammed)?|target|nominal|applied|app|soll|cmd"
    r"|level|step|supply|control|ambient|room|lab"
)
_PLACES = (
    r"bias|dc|anode|cathode|drain|gate|bulk|diode|dut|smu[ab]?|ch[ab]?|fwd|forward|rev|reverse|dark|light"
    r"|led|leak|abs|out|sample|stage|sweep|top|pad|total|ak|ca|ds|gs|bd|[abdfgjkmprs]"
)
_SYMBOL = re.compile(
    rf"(?:{_MEASURED}|{_SET}|{_PLACES})?([vi])|([vuijct])(?:{_MEASURED}|{_SET}|{_PLACES}|c)|([ujcgtf])|([vu])in"
)
_GLUED = re.compile(
    rf"\b({_MEASURED}|{_SET}|bias|anode|cathode|diode|abs|dc)?(voltage|current|capacitance|temperature)(?=\w*)"
)
_OF_NO_USE = re.compile(
    r"log|ln|lg|sqrt|std|stdev|stddev|sd|sigma|err|error|uncertainty|noise|range|limit|compliance|offset"
    r"|stepsize|delta|fit|fitted|model|residuals?|time|timestamp|date|zeit|elapsed|index|idx|nr|number|start|stop"
    r"|points?|resistance|res|power|heater|ac|osc|signal|amplitude|stat|digits|min|max|units?|q|charge"
    r"|err(?:o|ore|eur)|\w*fehler|unc|incert\w+|unsicherheit|resist[ea]n(?:cia|za)|widerstand"
    r"|[δσ].*|voc|[ij]sc|vbi|vth|vbr|[vij]mpp?|[vi]ac|.*(?:时间|索引).*"
)
_FORMULA = re.compile(
    r"^[±∆]|^u ?\((?-i:[UIC])\)|\bno\W*$|^1 ?/|\^ ?-?2|\*\*"
    r"|\bd\(?[a-z]+\)? ?/ ?d|^d[vi]$|^c ?-2|^v ?[/*] ?i$|^i ?[/*] ?v$",
    re.I,
)
# Error bars, as lab courses head them: sI, eV, u_I, DU, Ierr, errV.
_OF_AN_ERROR = re.compile(r"[seu]_?[VUIJC]|[dD]U|(?i:(?:err|sig|std)[vuijc]|[vuijc](?:err(?:or)?|sig|std))")
_ITS_VALUE = re.compile(r"= ?[+-]?\d")
_IN_TESLA = re.compile(r"(?:.*[Ff]ield|(?:μ0 ?)?[BH])[ _(\[/]+T[)\]]?")
_TAG_COLUMN = "tag "  # in an exported curve, where "tag lamp_A" is not the diode's current
_WHOLE_NAMES = {
    "status": r"status|flags?",
    "flag": r"(?:in |at |hit )?compliance(?: hit| flag)?|source limit|overflow|overload|questionable",
    "valid": "valid",
    "simulated": "simulated",
    "sample": r"(?:sample|device|diode|dut|die)(?: name| id| no)?",
    "sweep": r"(?:sweep|cycle|run|curve|scan|repeat|loop)(?: id| no| number| index)?",
}
_UNIT_QUANTITIES = ("voltage", "current", "capacitance", "temperature", "frequency", "conductance", "area")
_OTHER_QUANTITIES = ("time", "resistance", "length")
_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_MULTIPLIER = re.compile(
    r"[x×*]? ?(?:10 ?\^? ?(?=[-+])|10 ?\^|(?:1(?:\.0*)?)?[eE])([+-]?\d{1,2}) ?[x×*]? ?(.*)"
)
_LIKE_A_UNIT = re.compile(
    r"\S{0,2}[AVF]|.?[安伏法]|(?!.*\d/\d).*/.*|a\.? ?u\.?|arb.*|%|dB.*|counts?|norm.*|.*10 ?[\^-].*"
    r"|[x×*] ?\d.*|1?[eE][+-]?\d+|(?i:.*(?:amp|volt|farad)s?)|.*\d.* [AVF]"
)
# "I (A) ×10⁻³" means milliamperes to some, and to others that the amperes were multiplied by 10⁻³.
_FACTOR = re.compile(
    r"(?:[×*]|(?<![a-z])x) ?(?:10 ?\^ ?[+-]?\d+|10[+-]\d+|1[eE][+-]?\d+|10+)(?![^(\[]*[)\]])"
)
_MARKUP = (
    (r"\\g\(m\)|\\(?:mu|micro|textmu) ?|[ÂÎ](?:μ|1⁄4)", "μ"),  # Origin, LaTeX, and UTF-8 read as Latin-1
    (r"\\[-+bi]\(([^()]*)\)", r"\1"),
    (r"\$|Â(?=°|2)|\\(?:mathrm|text|rm|si|unit)\b|\\(?=volt|amp|farad|milli|nano|pico)", ""),
    (r"(\w+)#branch", r"I(\1)"),  # SPICE
)


@lru_cache(maxsize=TEXTS_KEPT)
def parse_label(heading: str) -> Label:
    """What a heading means. Of the ways to divide it into a name and a unit, the first with a unit wins."""
    text = _without_markup(heading).strip("\"'#% ")
    words = _words(text)
    if (_FORMULA.match(text) and text[0] != "1") or _IN_TESLA.fullmatch(text) or text.startswith(_TAG_COLUMN):
        return Label(text, "other")
    if factor := _FACTOR.search(text):
        label = parse_label(f"{text[: factor.start()]} {text[factor.end() :]}")
        if label.quantity in ("voltage", *RESPONSES):
            return replace(label, text=text, unit=None, odd_unit=factor[0])
    for quantity, pattern in _WHOLE_NAMES.items():
        if re.fullmatch(pattern, " ".join(words)):
            return Label(text, quantity)
    for name, symbol, bracketed in _name_and_unit(text):
        label = with_unit(_named(text, name), symbol, certain=bracketed)
        if label.unit or label.odd_unit or (label.quantity == "other" and bracketed):
            return label
    return _named(text, text)


def with_unit(label: Label, symbol: str, *, certain: bool = True) -> Label:
    """The label with a unit found beside it. `certain` is for places that hold little else than units."""
    if label.quantity not in (None, *_UNIT_QUANTITIES, "diameter"):
        return label
    symbol = re.sub(r"(?i)^in | ?dc$| vs\b.*", "", _without_markup(symbol).strip("()[]{}<>/ "))
    if re.fullmatch(r"(?i:v)\(a\)", label.text):
        return label  # a circuit simulator's node
    wanted = [label.quantity] if label.quantity else []
    # A stated unit beats a weak name: "Bias (A)", "T (s)", "c_rev (mA)". "C(V)" is still C against V.
    is_weak = re.match(r"(?i)bias|t|c(?![a-z]|\W*v\W*$)", label.text)
    goes_by_unit = label.quantity is None or (certain and is_weak)
    for quantity in wanted + (list(_UNIT_QUANTITIES) if goes_by_unit else []):
        if not certain and label.quantity is None and symbol.lower() in ("a", "c", "f", "s", "ms", "k", "na"):
            break  # as likely "channel A" as amperes
        if found := column_unit(symbol, quantity):
            if found[0].symbol.endswith("S") and symbol.endswith("s") and not label.quantity:
                break
            if label.quantity == "temperature" and quantity != "temperature":
                return replace(label, quantity="other")
            rank = (
                PLAIN if label.rank == DOUBTFUL and not re.search("abs|resistor", label.tag) else label.rank
            )
            return replace(
                label, quantity=quantity, unit=found[0], per_area=found[1], rank=rank, odd_unit=None
            )
    if goes_by_unit and certain and any(find_unit(symbol, other) for other in _OTHER_QUANTITIES):
        return replace(label, quantity="other")
    is_spoilt = re.fullmatch("[?\ufffd]+[AVF]", symbol)  # a µ that some program could not write
    if (certain or is_spoilt) and label.quantity in ("voltage", *RESPONSES) and _is_like_a_unit(symbol):
        return replace(label, odd_unit=symbol)
    return label


@lru_cache(maxsize=TEXTS_KEPT)
def column_unit(symbol: str, quantity: str) -> tuple[Unit, bool] | None:
    """The unit, and whether it is per area. It may carry a power of ten, as in "10^-6 A"."""
    power = 0
    if multiplied := _MULTIPLIER.fullmatch(symbol):
        power, symbol = int(multiplied[1]), multiplied[2]
    unit = find_unit(symbol, "length" if quantity == "diameter" else quantity, any_case=True)
    per_area = unit is None and quantity in RESPONSES
    if per_area:
        unit = find_unit(re.sub("(?i)_?per_?|_", "/", symbol), f"{quantity}_density", any_case=True)
    if unit is None:
        return None
    return (Unit(f"1e{power} {unit.symbol}", unit.power + power) if power else unit), per_area


def names_a_curve(labels: list[Label]) -> bool:
    quantities = {label.quantity for label in labels}
    return "voltage" in quantities and not quantities.isdisjoint(RESPONSES)


def _without_markup(heading: str) -> str:
    text = plain_text(heading)
    for pattern, replacement in _MARKUP if re.search(r"[\\$#ÂÎ]", text) else ():
        text = re.sub(pattern, replacement, text)
    return text


def _is_like_a_unit(symbol: str) -> bool:
    is_condition = re.search(r"\d ?(?:[KC]|°C|[kM]?Hz)$", symbol)
    foreign = any(column_unit(symbol, quantity) for quantity in ("voltage", *RESPONSES))
    return not is_condition and (foreign or _LIKE_A_UNIT.fullmatch(symbol) is not None)


def _name_and_unit(text: str) -> list[tuple[str, str, bool]]:
    """The ways in which a heading may divide into a name and a unit, likeliest first."""
    ways = [
        (f"{text[: found.start()]} {text[found.end() :]}", found[1], True)
        for found in _BRACKETS.finditer(text)
    ]
    ways.reverse()
    if text.lower() not in ("c", "f", "k", "s", "u v"):  # the last is U in volts
        ways.append(("", text, text.lower() in ("a", "na")))
    for gap in re.finditer(r" in |[ _,/:.-]+|(?<=[a-z])(?=[pnuμm][AVF]$)|(?<=^[VIC])(?=[pnuμm])", text):
        name, symbol = text[: gap.start()], text[gap.end() :]
        if not re.search(r"[ _=@]\d+(?:[.p]\d+)?$|^[\d.]+$", name):  # "I 220 K" is not in kelvin
            ways.append((name, symbol, gap[0].strip() in ("/", "in")))
            ways += [(name, first, False) for first in re.split("[ _]", symbol)[:1] if len(first) == 2]
    return ways


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()
    if not name.isascii():
        name = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name)))
    return re.findall(r"[^\W\d_]+|\d+", _GLUED.sub(r"\1 \2 ", name))


def _named(text: str, name: str) -> Label:
    """The label of the heading `text`, by its name alone."""
    words = _words(re.sub(r"(?i)power[ _]?(?=supply)|source[ _-]?(?:meter|measure[ _]?unit)", " ", name))
    is_derived = _FORMULA.search(name.strip()) or _OF_AN_ERROR.fullmatch(name.strip())
    if is_derived or any(_OF_NO_USE.fullmatch(word) for word in words):
        return Label(text, "other")
    quantity, index, rest = _quantity(words)
    if "resistor" in words and quantity != "current":  # a series resistor carries the diode's current
        return Label(text, "other")
    others = [*words[:index], *([rest] if rest else []), *words[index + 1 :]] if quantity else words
    if quantity == "temperature" and (
        _ITS_VALUE.search(name) or any(word.isdigit() and int(word) > 9 for word in others)
    ):
        return Label(text)  # "T = 220 K" heads what was measured at that temperature
    rank = PLAIN
    if any(re.fullmatch(_MEASURED, word) for word in others):
        rank = MEASURED
    elif any(re.fullmatch(_SET, word) for word in others):
        rank = SET
    elif "abs" in others or "|" in name:
        rank, others = DOUBTFUL, [*others, "abs"]
    elif "resistor" in words or words in (["t"], ["f"], ["g"]):
        rank = DOUBTFUL
    per_area = quantity in RESPONSES and (
        words[index][0] == "j" or bool(re.search("densi|dichte|密度", name.lower()))
    )
    tag = " ".join(word for word in others if not re.fullmatch(f"{_MEASURED}|{_SET}|dc", word))
    return Label(text, quantity, per_area=per_area, rank=rank, tag=tag)


def _quantity(words: list[str]) -> tuple[str | None, int, str]:
    """The quantity, which word names it, and the rest of that word."""
    for quantity, pattern in _NAMES.items():
        for index, word in enumerate(words):
            if re.fullmatch(pattern, word):
                return quantity, index, ""
    for index, word in enumerate(words if len(words) <= 5 else []):
        after_number = index > 0 and words[index - 1].isdigit() and word in ("c", "f", "v")
        if (symbol := _SYMBOL.fullmatch(word)) and not after_number:
            letter = symbol[symbol.lastindex or 0]
            rest = word[:-1] if symbol[1] else word[1:]
            if letter in "vi" or index == 0 or re.fullmatch(f"{_MEASURED}|{_SET}|{_PLACES}", words[0]):
                return _LETTERS[letter], index, rest
    return ("voltage", words.index("bias"), "") if "bias" in words else (None, 0, "")
