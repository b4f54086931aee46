"""The units of time, their lengths, and the ways in which people spell them."""

SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "week": 604_800,
    "month": 2_629_800,  # a twelfth of a year
    "quarter": 7_889_400,
    "year": 31_557_600,  # 365.25 days
}
# A lone m is left out, since it may be a minute, a month or a metre.
_SPELLINGS = {
    "second": "s sec secs sek sekunde sekunden seconde secondes segundo segundos secondi",
    "minute": "min mins minuten minuto minutos minuti minuut",
    "hour": "h hr hrs hourly std stunde stunden heure heures hora horas ora ore uur uren",
    "day": "d dy daily tag tage tagen jour jours día días dia dias giorno giorni dag dagen",
    "week": "w wk wks weekly woche wochen semaine semaines semana semanas settimana settimane weken",
    "month": "mo mos mth mths monthly monat monate monaten mois mes meses mese mesi maand maanden",
    "quarter": "qtr qtrs quarterly",
    "year": "y yr yrs a annum annual yearly jahr jahre jahren an ans année années año años ano anos anno anni jaar",
}
_NAMES = {word: name for name, words in _SPELLINGS.items() for word in (name, f"{name}s", *words.split())}


def time_unit_named(text: str) -> str | None:
    """Our name for a unit of time, such as "hour" for "Hrs.", or None if the text is not one."""
    return _NAMES.get(text.strip().lower().removesuffix("."))
