"""What the headings of a log mean, by their words."""

import re
from functools import cache

from maint._files.text import key, without_unit
from maint._files.units import heading_splits, read_unit

FAILED, BEGAN, REPAIRED, DOWN, WORK, UNIT = "failed", "began", "repaired", "down", "work", "unit"
FLAGS = {FAILED: "--failed", BEGAN: "--began", REPAIRED: "--repaired"}
FLAGS |= {DOWN: "--downtime", WORK: "--repair-time", UNIT: "--unit"}
MEANINGS = {FAILED: "when units failed", BEGAN: "when work began", REPAIRED: "when units were up again"}
MEANINGS |= {DOWN: "how long units were down", WORK: "how long the work took", UNIT: "which unit failed"}


def _words(text: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^|_)(?:{'|'.join(text.split())})(?=_|$)")


FAILURE_WORDS = _words(
    r"fail(?:ed|ures?)? faults? broken? breakdown down(?:time)? outage stopped stoppage tripped occurr?ed offline "
    r"malfunction\w* out_of_service ausf[aä]ll\w* ausgefallen störung\w* stillstand\w* panne fall[ao] avería guasto"
)
_REPORT = _words(
    r"report(?:ed)? open(?:ed)? raised created? logged request(?:ed)? notifi\w+ detected found incident "
    r"gemeldet meldung\w*"
)
_START = _words(r"start(?:ed)? beg[aiu]n from since \w*beginn von début inicio inizio")
_END = _words(r"end(?:ed)? stop finish(?:ed)? complet\w+ done until till to(?=$|_date|_time) \w*ende bis fin fine")
RESTORED_WORDS = _words(
    r"repaired restor\w+ fixed return(?:ed)? back (?<!ed_)up online resolved resolution recover\w+ "
    r"restart(?:ed)? cleared rts behoben repariert réparée? reparad[oa] riparato hersteld"
)
_CLOSED = _words(r"closed? closure closing geschlossen abgeschlossen clôture cierre")
WORK_WORDS = _words(r"repairs? work(?!_order) job fix wrench maintenance reparatur\w* arbeit\w* réparation reparación")
_ARRIVED = _words(r"arriv\w+ attended on_site respon[ds]\w*")
LENGTH_WORDS = _words(r"duration length elapsed \w*dauer durée duración durata time_to m?ttr")
_PLANNED = _words(r"plan(?:ned)? sched\w* due target\w* est estimated? expected promised deadline geplant\w* soll\w*")
OTHER_TIME_WORDS = _words(
    r"labou?r man(?:hours)? wait\w* delay travel operating running runtime run meter odometer age uptime between "
    r"to_failure m?tbf m?ttf install\w* last previous next updated modified parts?"
)
NO_TIME_WORDS = _words(
    r"id no nr num number code costs? price type class mode cause rate count qty quantity priority severity by "
    r"order ticket"
)
TIME_WORDS = _words(r"date datum fecha datetime timestamp time \w*zeit heure hora when at on day t")
MOMENT_WORDS = _words(r"date datum fecha datetime timestamp when at on went")
MACHINE_WORDS = re.compile(
    r"(?:(?:failed|fleet)_)?(?:unit|asset|equip(?:ment)?|machine|server|host(?:name)?|node|device|vehicle|truck|bus"
    r"|aircraft|tail|drone|pump|turbine|compressor|generator|conveyor|crane|robot|forklift|locomotive|serial|sn|s_n|tag"
    r"|registration|pumpe|maschine|anlage|gerät|fahrzeug|pompe|équipement|bomba|máquina|equipo|macchina)"
    r"(?:_?(?:id|no|nr|num|number|code|name|tag))?"
)
STEMS_OF_ORDERS = ("", "stamp", "day", "when", "event", "order", "wo", "workorder", "job")  # as in "Order date"
GAP_WORDS = _words(r"between to_failure since_last uptime m?tbf m?ttf")
PLACE_WORDS = _words(r"site plant location depot line area building region station factory rack standort werk")


def is_expected(heading: str) -> bool:
    """Whether a heading is one that logs have."""
    name = bare_name(heading)
    return bool(moment_role(name) or length_role(name) or MACHINE_WORDS.fullmatch(name) or MOMENT_WORDS.search(name))


def speaks_of_time_down(heading: str) -> bool:
    """Whether a length is clearly the whole time down, as a bare Duration is not."""
    return length_role(bare_name(heading)) == (DOWN, 0)


def is_surely_a_length(name: str) -> bool:
    """Whether cells such as 1:30 under these words cannot be times of day, as they can under Down time."""
    return bool(LENGTH_WORDS.search(name) or re.fullmatch("downtimes?", name))


def may_be_a_moment(heading: str) -> bool:
    """Whether the heading of a length could also be that of the repair's end, as Repair time could."""
    return not (speaks_of_time_down(heading) or LENGTH_WORDS.search(bare_name(heading)))


@cache
def bare_name(heading: str) -> str:
    """The words of a heading without its unit."""
    bare = next((name for name, unit in heading_splits(heading) if unit and read_unit(unit)), heading)
    return key(without_unit(bare)) or key(heading)


def moment_role(name: str) -> tuple[str, int] | None:
    """What a moment with this heading is, and its rank: a failure comes before its report, which is second best."""
    if _PLANNED.search(name) or OTHER_TIME_WORDS.search(name):
        return None
    if RESTORED_WORDS.search(name) or (_END.search(name) and FAILURE_WORDS.search(name)):
        return REPAIRED, 0
    if _END.search(name) or _CLOSED.search(name):
        return REPAIRED, 1 if _END.search(name) else 2
    if FAILURE_WORDS.search(name):
        return FAILED, 0
    if _REPORT.search(name):
        return FAILED, 1
    if _START.search(name):
        return (BEGAN, 0) if WORK_WORDS.search(name) or name in ("began", "begun") else (FAILED, 2)
    return (BEGAN, 2) if _ARRIVED.search(name) else (REPAIRED, 1) if re.search("r[eé]pa[ir]|fix", name) else None


def length_role(name: str) -> tuple[str, int] | None:
    """What a length of time with this heading is, and its rank."""
    if any(words.search(name) for words in (_PLANNED, OTHER_TIME_WORDS, NO_TIME_WORDS, MOMENT_WORDS, _START, _ARRIVED)):
        return None
    if re.search("down|outage|stoppage|stillstand|ausfall(?:zeit|dauer)|out_of_service", name):
        return None if _END.search(name) or RESTORED_WORDS.search(name) else (DOWN, 0)
    if WORK_WORDS.search(name) or name in ("ttr", "mttr"):
        return None if _END.search(name) else (WORK, 0)
    return (DOWN, 1) if LENGTH_WORDS.search(name) else None


def stem_of(heading: str) -> str:
    return re.sub(r"date|datum|time|(?:uhr)?zeit|fecha|hora|heure|_of|[_\d]", "", bare_name(heading))
