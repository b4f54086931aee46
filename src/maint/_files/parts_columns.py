"""Which columns of a parts list hold which figures."""

import re
import warnings
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import replace

from maint._core.parameters import unknown
from maint._files.columns import find_column
from maint._files.headings import Column
from maint._files.names import Target
from maint._files.sheet import Sheet
from maint._files.text import key
from maint._files.units import base_named, heading_splits, read_unit

# The columns that a plan adds to the sheet, in their order. The second is there only if it was estimated.
RESULTS = ("pipeline", "variance_ratio", "stock", "buy", "cost", "backorders", "fill_rate")

_QUANTITY = r"(?:qty|quantity|number|no|units|count)"
_SYSTEM = r"(?:system|aircraft|vehicle|truck|machine|train|ship|turbine|asset|end_item|assembly|application)"
_PART = r"(?:spare_part|part|item|material|article|artikel|teile?|product|spare|component|stock(?=_))"
# For each figure, the names that say what it is, and those that may say so if no column has one of the first.
_NAMES = {
    "part": (
        rf"{_PART}(?:_?(?:no|nr|num|number|nummer|id|code))?|sku|nsn|p_?n|référence|referencia|codice",
        rf"(?:{_PART}_)?(?:names?|description|bezeichnung)|id|code",
    ),
    "demand_rate": (
        r"(?:demands?|usage|consumption|removals)(?:_rate|_qty|_quantity)?|bedarf|verbrauch|demande|consommation"
        r"|demanda|domanda|consumo|verbruik",
        r"issues|issued|used|forecast|sales|failures",
    ),
    "lead_time": (
        r"(?:(?:supplier|purchase|procurement|replenishment|repair|order)_)?lead_?times?|lieferzeit"
        r"|(?:planned_)?(?:delivery|resupply|replenishment|(?:repair_)?turn_?around)_time|(?:repair_)?tat"
        r"|wiederbeschaffungszeit|délai(?:_de_livraison)?|plazo(?:_de_entrega)?|tempo_di_consegna|levertijd",
        r"lt|lead|repair_time|delivery|turn_?around",
    ),
    "price": (
        r"(?:(?:unit|purchase|list|standard|std|net|item|part)_)?price(?:_each|_per_(?:unit|item|piece))?"
        r"|(?:unit|standard|std|item|part)_cost|cost_(?:each|per_(?:unit|item|piece))|(?:stück|einzel)?preis"
        r"|prix(?:_unitaire)?|precio(?:_unitario)?|prezzo|prijs",
        r"costs?",
    ),
    "owned": (
        rf"(?:{_QUANTITY}_|stock_)?(?:owned|on_?hand|in_stock)(?:_{_QUANTITY})?|(?:current|existing)_(?:stock|inventory)"
        r"|qoh|soh|(?:lager)?bestand|existencias|giacenza|voorraad",
        rf"(?:stock|inventory)(?:_level|_{_QUANTITY})?",
    ),
    "variance_ratio": (r"variance(?:_to)?(?:_mean)?_ratio|variance(?:_to)?_mean|vt?mr|index_of_dispersion", ""),
    "repair_crews": (r"repair_crews?", r"crews?"),
    "installed": (
        rf"(?:{_QUANTITY}_|total_)?(?:installed|fitted|in_service|in_use)(?:_{_QUANTITY}|_base)?|population|verbaut",
        "",
    ),
    "per_system": (rf"(?:{_QUANTITY}_|installed_)?per_{_SYSTEM}|{_QUANTITY}_{_SYSTEM}|qp[aes]", ""),
    "mtbf": (r"m_?t_?(?:b_?f|t_?f|bu?r)|time_(?:between|to)_(?:failures?|(?:unscheduled_)?removals?)", ""),
    "failure_rate": (r"(?:failure|removal)_rate|ausfallrate", r"lambda|λ"),
    "duty": (r"duty(?:_cycle)?|utili[sz]ation|(?:operating|running|run|flight|flying)_hours(?:_per_\w+|_year)?", ""),
}
_NEEDED = ("demand_rate", "lead_time", "price")
_OVER_A_SPAN = re.compile(r"(.+?)[ _(]+(?:(?:in|over) )?(?:the )?(?:last|past)[ _](\d*[ _]?[^\W\d]+)\)?", re.IGNORECASE)


def figure_named(name: str) -> str:
    """Our name for the figure that an option speaks of."""
    if key(name) in _NAMES:
        return key(name)
    if target := target_named(key(name)):
        return target.name
    raise ValueError(unknown("figure", name, _NAMES))


def target_named(name: str, ranks: Container[int] = (0, 1)) -> Target | None:
    name = re.sub(r"^(?:mean|average|avg|expected)_", "", name)
    for figure, patterns in _NAMES.items():
        if any(name and re.fullmatch(pattern, name) for rank, pattern in enumerate(patterns) if rank in ranks):
            return Target(figure)
    return None


def column_of(heading: str, ranks: Container[int] = (0, 1)) -> Column | None:
    for name, unit in _splits(heading):
        if target := target_named(key(name), ranks):
            return Column(heading, target, "" if target_named(key(unit)) == target else unit)
    return None


def _splits(heading: str) -> Iterator[tuple[str, str]]:
    """As `heading_splits`, and also "Usage last 12 months" and "Demand units/year"."""
    if span := _OVER_A_SPAN.fullmatch(heading[:200]):
        yield span[1], span[2]
    yield from heading_splits(heading)
    if counted := re.fullmatch(
        r"(.+?)[ _]((?:units|pieces|items)(?: ?/ ?|[ _]per[ _]).+)", heading[:200], re.IGNORECASE
    ):
        yield counted[1], counted[2]


def choose_columns(
    sheet: Sheet, named: Mapping[str, Sequence[str]], history: Collection[str], unwanted: Collection[str]
) -> dict[str, list[Column]]:
    """The columns of each figure: those that are `named`, or else the one whose heading says so."""
    chosen = {figure: [_as(figure, find_column(sheet, name)) for name in names] for figure, names in named.items()}
    used = [column.heading for columns in chosen.values() for column in columns]
    for figure, columns in chosen.items():
        if len(columns) > 1 and figure not in ("owned", "lead_time"):
            raise ValueError(f"--column names two columns for {figure}, but only owned and lead_time may be sums")
        if twice := [column.heading for column in columns if used.count(column.heading) > 1]:
            raise ValueError(f"--column names {twice[0]!r} twice")
    free = [heading for heading in sheet.columns if heading not in used and heading not in history]
    # An empty column is the last choice. A count of failures, say, does not overrule an MTBF or a history.
    for rank, is_filled in ((0, True), (1, True), (0, False)):
        headings = [heading for heading in free if any(sheet.columns[heading]) == is_filled]
        found = [column for heading in headings if (column := column_of(heading, [rank]))]
        has_demand = (rank or not is_filled) and (history or {"demand_rate", "mtbf", "failure_rate"} & {*chosen})
        closed = {*chosen, *unwanted, *(["demand_rate"] if has_demand else [])}
        for figure in [figure for figure in _NAMES if figure not in closed and (is_filled or figure in _NEEDED)]:
            own = [column for column in found if column.target.name == figure]
            if len(own) > 1 and figure != "part":
                raise ValueError(
                    f"{sheet.name}: {' and '.join(repr(column.heading) for column in own)} may each give {figure}; "
                    f"choose with an option such as --column '{figure}={own[0].heading}'"
                )
            if own:
                chosen[figure] = own[:1]
    return chosen


def _as(figure: str, heading: str) -> Column:
    """A column that the user has named, with whatever unit its heading has."""
    units = [unit for _, unit in _splits(heading) if unit]
    whole = [heading] if read_unit(heading) or base_named(heading) else []
    return Column(heading, Target(figure), next(filter(read_unit, units), next(iter(units + whole), "")))


def without_earlier_plan(sheet: Sheet) -> Sheet:
    """A plan that is read again, as the list that it was made from."""
    headings, results = list(sheet.columns), {*RESULTS} - {"variance_ratio"}
    if not results <= {*headings}:
        return sheet
    if "variance_ratio" in headings[headings.index("pipeline") : headings.index("stock")]:
        results.add("variance_ratio")
    warnings.warn(
        f"{sheet.name}: the columns of an earlier plan, from pipeline to fill_rate, are replaced", stacklevel=1
    )
    restored = {f"given_{name}": name for name in results}
    kept = {restored.get(heading, heading): cells for heading, cells in sheet.columns.items() if heading not in results}
    return replace(sheet, columns=kept)
