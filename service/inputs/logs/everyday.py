"""What a column's name means in everyday words, such as ``heater_pwm``, ``Temperatur`` or ``target_rpm``."""

import re
import unicodedata
from enum import Enum, auto

from .table import Column, words


class Meaning(Enum):
    COMMAND = auto()  # something that is set, such as a duty cycle or a valve
    EITHER = auto()  # set in one rig and measured in another, such as a voltage
    ACTUATOR = auto()  # a pump's speed or a valve's position, which may also be either
    READING = auto()
    SETPOINT = auto()
    ASIDE = auto()  # neither input nor output, such as an error or the room's temperature
    UNKNOWN = auto()


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


# Words are matched whole, in lower case, without accents and without a number at their end. The languages are English,
# German, Dutch, Swedish, French, Spanish, Portuguese, Italian, Polish, Russian and Chinese.
_ASIDE = _any_of(
    r"""err(?:or|eur|ore|o)?[xyz]? fehler abweichung diff delta dev(?:iation)? amb(?:ient[ea]?)? tamb outside
    outdoor umgebung\w* aussen\w* ext(?:ernal)? mcu junction batt?(?:ery)? vcc k[pid] [pid](?:term|val|part)
    term gain integral derivative proportional model sim(?:ulated)? pred(?:icted)? fit(?:ted)? est(?:imated?)? limit
    alarm fault mode phase stage cycles? step(?:count)? run trial episode index id progress total cumul\w* enabled?"""
)
_SETPOINT = _any_of(
    r"""sp tsp set(?:point|pt|temp|speed)? target\w* ref(?:erence|erencia|erenz)? [ty]ref desired wanted goal soll\w*
    consign[ae] riferimento deseada borvarde zadana уставка задание \w*(?:设定|目标)\w*"""
)
_COMMAND = _any_of(r"\w*pwm\w* duty\w* ssr dac throttle actuat(?:or|ion) stell(?:grad|wert|signal|gr\w+) шим 占空比")
_CONTROL = _any_of(r"control op co mv u effort drive")
_ORDER = _any_of(r"cmd command(?:e|ed)? comando demand")  # to a valve, or as often the setpoint of a loop
_HEATER = _any_of(r"heat(?:er|ing)? heiz\w+ chauffage calentador aquecedor grzalka нагрев\w* 加热\w*")
_DEVICE = _any_of(
    r"""valve \w*ventil klep vanne valvula valvola zawor клапан 阀\w* pump[e]? pomp[ae]? bomba насос damper fan lufter
    blower ventilador cooler peltier relay relais rele burner lamp led"""
)
_SUPPLY = _any_of(
    r"""power pwr watts? volt(?:age|s|aje)? v vin amps? \w*spannung \w*leistung tensi[oa]ne? tensao potencia potenza
    puissance мощность напряжение 电压 功率 input output out in entrada entree ingresso eingang motor cv"""
)
_HEAT = _any_of(r"\w*temp(?:erat\w+)? temp[cf] t tc deg[cf] celsius thermo(?:couple)? thermistor температура \w*温度")
_QUANTITY = _any_of(
    r"""level niveau nivel livello niva poziom fullstand уровень 液位 height hohe hauteur altura depth speed rpm omega
    vel(?:ocity|ocidade?|ocita)? \w*geschwindigkeit drehzahl vitesse snelheid скорость 转速 速度 flow(?:rate)?
    durchfluss debit caudal vazao portata расход 流量 press(?:ure|ion|ao|ione)? presion \w*druck давление 压力
    pos(?:ition|icion)? angle angulo winkel distance distancia humid(?:ity)? ph lux brightness concentration weight"""
)
_SENSED = _any_of(r"pv y sensor feedback meas(?:ured|urement)? reading actual ist(?:wert)? mesure medida salida saida")
_UNIT = _any_of(r"[°º]\w? c deg\w* rpm rad/s [kh]?pa m?bar psi[ag]? [cm]m lux (?:m?l|m3|kg)/\w+")
_VOCABULARY = (_SETPOINT, _COMMAND, _CONTROL, _ORDER, _HEATER, _DEVICE, _SUPPLY, _HEAT, _QUANTITY, _SENSED, _UNIT)


def meaning(column: Column) -> Meaning:
    """What the name and the unit say or, failing that, what another row of the header does."""
    is_measured = bool(_UNIT.fullmatch((column.unit or "").casefold()))
    found = (_meaning(_stems(name), is_measured) for name in (column.bare_name, *column.aliases))
    return next((each for each in found if each is not Meaning.UNKNOWN), Meaning.UNKNOWN)


def _meaning(stems: list[str], is_measured: bool) -> Meaning:
    def has(*patterns: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(stem) for pattern in patterns for stem in stems)

    if has(_ASIDE) and "duty" not in stems:
        return Meaning.ASIDE
    if has(_SETPOINT) or stems in (["r"], ["yr"]):
        return Meaning.EITHER if has(_COMMAND, _DEVICE, _SUPPLY) else Meaning.SETPOINT
    if has(_COMMAND):
        return Meaning.EITHER if has(_SENSED) else Meaning.COMMAND
    if is_measured or has(_HEAT, _QUANTITY, _SENSED) or (len(stems) > 1 and _UNIT.fullmatch(stems[-1])):
        if has(_CONTROL, _ORDER):
            return Meaning.EITHER
        return Meaning.ACTUATOR if has(_DEVICE) and not has(_HEAT) else Meaning.READING
    if has(_CONTROL, _HEATER, _DEVICE) or stems == ["q"]:
        return Meaning.COMMAND
    return Meaning.EITHER if has(_SUPPLY, _ORDER) else Meaning.UNKNOWN


def akin(candidates: list[Column], other: Column) -> list[Column]:
    """The candidates whose names have most in common with another's, as ``T1`` has with ``Q1``."""
    shared = [len(_marks(column) & _marks(other)) for column in candidates]
    return [column for column, count in zip(candidates, shared, strict=True) if count == max(shared)]


def heated(readings: list[Column], driven: Column) -> list[Column]:
    """Those of the readings that are temperatures, if there are any and the input is a heater."""
    temperatures = [column for column in readings if any(map(_HEAT.fullmatch, _stems(column.bare_name)))]
    return temperatures if temperatures and is_heater(driven) else readings


def is_heater(column: Column) -> bool:
    return any(map(_HEATER.fullmatch, _stems(column.bare_name)))


def _marks(column: Column) -> set[str]:
    """The numbers in a name, and the words that do not say what kind of signal it is."""
    own = {stem for stem in _stems(column.bare_name) if not any(each.fullmatch(stem) for each in _VOCABULARY)}
    return own | set(re.findall(r"\d+", column.bare_name))


def _stems(name: str) -> list[str]:
    plain = "".join(mark for mark in unicodedata.normalize("NFKD", name) if not unicodedata.combining(mark))
    return [stem for word in words(plain.replace("ł", "l")) if (stem := word.rstrip("0123456789"))]
