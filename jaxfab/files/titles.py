"""Which of a table's columns a title in a file names, and in what unit."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from jaxfab.common.names import plain_words
from jaxfab.files.numbers import UNITS
from jaxfab.model.calendar import DAY, HOUR
from jaxfab.model.columns import Column, Table

# What exports call our columns and tables, in English, German, French and Spanish.
#
# Names are written without accents, and compared without letter case, marks or words such as "number".

_PRODUCT = (
    "item, material, article, part, sku, product, production item, item to manufacture, source no, "
    "finished good, matnr, artikel, teil, produkt, erzeugnis, herkunftsnr, produit, article a fabriquer, "
    "articulo, producto, producto para manufacturar, cod procedencia mov",
    "item name, product name, part name, product variant, artikelname, nombre del producto, nom du produit",
)
_MACHINE = (
    "machine, machine name, work center, work centre, workstation, resource, equipment, arbpl, maschine, "
    "maschinen, arbeitsplatz, anlage, ressource, poste de travail, poste de charge, centre de charge, "
    "maquina, maquinas, centro de trabajo, puesto de trabajo, estacion de trabajo, recurso"
)
_MACHINES = (_MACHINE, "machine type, machine group, work centers, resources, resource group")
_UNITS = (
    "qty, quantity, pieces, pcs, order quantity, order qty, ordered quantity, ordered qty, qty ordered, "
    "quantity ordered, open quantity, open qty, remaining quantity, remaining qty, target quantity, "
    "target qty, total quantity, total order quantity, planned quantity, planned qty, product qty, "
    "product quantity, quantity to produce, qty to produce, qty to manufacture, lot size, batch size, gamng, "
    "menge, anzahl, stuck, stuckzahl, stueckzahl, auftragsmenge, sollmenge, gesamtmenge, restmenge, "
    "offene menge, bestellmenge, zu produzierende menge, herzustellende menge, losgrosse, quantite, qte, "
    "quantite a produire, quantite a fabriquer, quantite d ordre, quantite commandee, quantite totale, "
    "cantidad, cant, unidades, piezas, cantidad a producir, cantidad a fabricar, cantidad de orden, "
    "cantidad pedida, cantidad total",
)

# By table and column. A later group of names counts only if no title is in an earlier one.
# Names of a length of time leave out its unit, which may stand anywhere in the title.
SYNONYMS: dict[str, dict[str, tuple[str, ...]]] = {
    "fixed": {
        "lot": ("work order, wo, production order, order, fertigungsauftrag, auftrag",),
        "machine": (_MACHINE,),
        "start": ("actual start, start time, start date, started, beginn, debut, inicio",),
        "end": ("actual end, actual finish, end time, end date, ended, finish, finished, ende, fin",),
    },
    "orders": {
        "lot": (
            "lot, work order, works order, wo, production order, prod order, manufacturing order, mo, "
            "shop order, process order, job, aufnr, fertigungsauftrag, produktionsauftrag, arbeitsauftrag, "
            "fa, los, ordre de fabrication, ordre de production, ordre de travail, of, orden de fabricacion, "
            "orden de produccion, orden de trabajo, lote",
            "order, production, reference, no, auftrag, produktion, referenz, nr, ordre, n, orden, "
            "produccion, referencia",
            "id, batch, sales order, charge, kundenauftrag, commande, pedido",
            "name",
        ),
        "product": _PRODUCT,
        "units": _UNITS,
        "due": (
            "due, due date, due time, due date time, due by, due on, due at, date due, deadline, "
            "date deadline, delivery, delivery date, expected delivery date, requested delivery date, "
            "required date, requirement date, need date, need by, need by date, promised date, promise date, "
            "basic finish date, basic finish, basic fin date, gltrp, termin, liefertermin, lieferdatum, "
            "lieferung, falligkeit, falligkeitsdatum, faelligkeitsdatum, fallig, fallig am, frist, "
            "endtermin, eckendtermin, eckende, bedarfstermin, wunschtermin, voraussichtlicher liefertermin, "
            "echeance, date d echeance, date limite, delai, livraison, date de livraison, "
            "date de livraison prevue, date de besoin, entrega, fecha de entrega, fecha limite, vencimiento, "
            "fecha de vencimiento, fecha prevista de entrega, fecha fin extrema",
            "finish date, end date, planned end date, enddatum, date de fin, date de fin planifiee, "
            "fecha de fin",
        ),
        "release": (
            "release, release date, release time, earliest start, earliest start date, not before, "
            "available from, ready date, arrival, arrival date, freigabe, freigabedatum, freigabetermin, "
            "fruhester start, fruhester beginn, verfugbar ab, date de lancement, debut au plus tot, "
            "date de disponibilite, fecha de liberacion, fecha de lanzamiento, disponible desde",
        ),
        "step": ("current step, next step, start step",),
        "after": (
            "predecessor, predecessors, predecessor order, depends on, dependencies, waits for, wait for, "
            "after lot, after lots, after order, prerequisite, prerequisites, vorganger, vorgaenger, "
            "vorgangerauftrag, wartet auf, apres, predecesseur, predecesseurs, despues de, predecesor, "
            "predecesores, predecesoras",
        ),
        "done": ("qty done, quantity done, units done, done qty, done quantity",),
        "finished": (
            "quantity completed, qty completed, completed quantity, completed qty, delivered quantity, "
            "delivered qty, quantity delivered, qty delivered, produced qty, produced quantity, wemng, "
            "qty produced, quantity produced, finished quantity, finished qty, quantity finished, "
            "gelieferte menge, fertig gestellte menge, quantite livree, quantite produite, qty finished, "
            "cantidad entregada, cantidad producida, cantidad terminada",
        ),
        "priority": ("prio, order priority, prioritat, prioritaet, priorite, prioridad",),
        "status": (
            "state, order status, system status, systemstatus, auftragsstatus, statut, statut systeme, etat, "
            "estado, status del sistema",
        ),
    },
    "machines": {
        "machine": (_MACHINE, "name, id, no, nr, nom, nombre"),
        "type": (
            "machine type, machine group, group, resource group, workstation type, typ, maschinentyp, "
            "gruppe, maschinengruppe, groupe, type de machine, tipo, grupo, tipo de maquina",
        ),
        "available": ("available, available from, free from, verfugbar ab, disponible desde",),
        "capacity": (
            "lots per run, lots per batch, max lots, capacity lots, capacity in lots, batch capacity",
        ),
        "capacity_units": (
            "capacity in units, capacity kg, capacity in kg, capacity pcs, units per run, units per load, "
            "max units, max load, max load kg",
        ),
    },
    "routes": {
        "product": _PRODUCT,
        "step": (
            "step, step no, step number, sequence, seq, sequence id, operation no, operation number, op no, "
            "oper no, vornr, schritt, folge, vorgangsnummer, arbeitsgangnr, etape, paso, secuencia",
            "vorgang",
        ),
        "operation": (
            "operation name, process, arbeitsgang, operacion, proceso",
            "operation description, operation short text, kurztext vorgang",
        ),
        "machines": _MACHINES,
        "minutes_per_unit": (
            "per unit, time per unit, unit, unit time, cycle, cycle time, run per unit, run time per unit, "
            "stuckzeit, zykluszeit, taktzeit, zeit per unit, temps de cycle, temps unitaire, temps per unit, "
            "tiempo de ciclo, tiempo unitario, tiempo per unit",
        ),
        "minutes_per_lot": (
            "per lot, per batch, per order, per job, time per lot, time per batch, fixed time, setup, "
            "setup time, per los, rustzeit, ruestzeit, temps de preparation, temps de reglage, per lote, "
            "tiempo de preparacion",
        ),
        "when_closed": ("if closed, at closing, when shut",),
        "lag_minutes": (
            "lag, lag time, time lag, wait, wait time, waiting time, wait after, drying, drying time, "
            "dry time, cooling, cooling time, curing time, cure time, transport, transport time, "
            "transfer time, "
            "move time, liegezeit, wartezeit, trockenzeit, trocknungszeit, abkuhlzeit, transportzeit, "
            "temps d attente, temps de sechage, temps de transfert, tiempo de espera, tiempo de secado",
        ),
        "lag_days": ("lag working days, lag work days, lag workdays, lag business days, working days",),
        "size": ("unit size, size per unit, unit weight, weight per unit, kg per unit",),
        "needs": (
            "need, requires, required resource, required resources, resources needed, shared resource, "
            "shared resources, secondary resource, secondary resources, benotigt, fertigungshilfsmittel, "
            "necessite, necesita, requiere",
        ),
        "batch": ("batch name, batch family, batch group",),
        "setup": ("setup name, setup family, setup group, rustgruppe, rustfamilie",),
        "max_wait_minutes": (
            "max wait, maximum wait, max wait time, max waiting time, pot life, queue time limit, "
            "max queue time, topfzeit, max liegezeit",
        ),
        "min_batch": ("minimum batch, min lots per batch, min lots per run",),
        "max_batch": ("maximum batch, max lots per batch, max lots per run",),
        "sample": ("sampling, sampling rate, sample rate",),
        "rework": ("rework rate, nacharbeit",),
    },
    "conversions": {
        "machines": _MACHINES,
        "from_product": ("from, from item, from material, von, von artikel, von produkt, desde",),
        "to_product": ("to, to item, to material, nach, nach artikel, nach produkt, vers, hasta",),
        "minutes": (
            ", time, duration, setup, setup time, changeover, changeover time, conversion, conversion time, "
            "dauer, rustzeit, ruestzeit, duree, temps, duracion, tiempo",
        ),
    },
    "maintenance": {
        "machines": _MACHINES,
        "start": ("start, from, begin, start date, start time, von, beginn, debut, inicio, desde",),
        "end": ("end, to, until, finish, end date, end time, bis, ende, fin, hasta",),
        "minutes": (", duration, length, downtime, dauer, duree, duracion",),
        "every": (
            "every, repeat, repeats, repeat every, recurrence, interval, frequency, intervall, wiederholung, "
            "frequence, intervalle, cada, frecuencia, intervalo",
        ),
    },
    "breakdowns": {"machines": _MACHINES, "mtbf_minutes": ("mtbf",), "mttr_minutes": ("mttr",)},
    "demand": {"product": _PRODUCT, "units": _UNITS},
    "releases": {
        "product": _PRODUCT,
        "units": _UNITS,
        "every_minutes": ("every, interval, release interval, interarrival time",),
        "lead_minutes": ("lead, lead time, durchlaufzeit",),
    },
    "calendar": {
        "machines": _MACHINES,
        "days": (
            "day, weekday, weekdays, day of week, days of week, working days, work days, date, tag, tage, "
            "wochentag, wochentage, datum, jour, jours, dia, dias, fecha",
        ),
        "from": (
            "start, start time, begin, open, opens, opening, from time, work from, shift start, von, beginn, "
            "anfang, startzeit, schichtbeginn, de, debut, heure de debut, desde, inicio, hora de inicio",
        ),
        "to": (
            "end, end time, until, finish, close, closes, closing, to time, work to, shift end, bis, ende, "
            "endzeit, schichtende, a, fin, heure de fin, hasta, hora de fin",
        ),
        "week": ("week number, week no, week nr, cycle week, rotation week, woche, semaine, semana",),
    },
    "holidays": {
        "machines": _MACHINES,
        "date": (
            "day, from, start, start date, from date, date from, first day, holiday date, datum, tag, von, "
            "beginn, jour, du, debut, date de debut, fecha, dia, desde, inicio, fecha de inicio",
        ),
        "until": (
            "to, end, end date, to date, date to, last day, through, till, bis, ende, au, fin, date de fin, "
            "jusqu au, hasta, fecha de fin",
        ),
    },
    "resources": {
        "resource": ("resources, resource name, ressource, recurso", "name, id, nom, nombre"),
        "count": ("qty, quantity, number, units, available, capacity, anzahl, menge, quantite, cantidad",),
        "during": ("held, held during, needed during, wahrend, pendant, durante",),
    },
}
SYNONYMS["resources"] |= {key: SYNONYMS["calendar"][key] for key in ("days", "from", "to", "week")}
SYNONYMS["calendar"]["machines"] = SYNONYMS["holidays"]["machines"] = (*_MACHINES, "person, employee, who")

SYNONYMS["actual"] = SYNONYMS["fixed"] | {
    "step": (
        "step no, step number, operation no, operation number, op no, oper no, sequence, vornr, vorgang",
    ),
    "operation": ("operation name, activity, arbeitsgang",),
    "done": (
        "yield, good qty, good quantity, confirmed yield, qty done, quantity done, quantity completed, "
        "completed qty, produced qty, gutmenge",
    ),
}

# What the cells of a column with a few choices may say instead.
WORDS = {
    "pause": "pauses, paused, resume, interrupt, pausieren, unterbrechen, pausa, pausar",
    "run": "runs, run on, unattended, lights out, weiterlaufen, durchlaufen",
    "avoid": "vermeiden, eviter, evitar",
    "even": "constant, regular, fixed",
    "random": "poisson, exponential",
    "job": "whole job, auftrag",
    "conversion": "setup, set up, changeover, change over, rusten, reglage, preparacion",
    "work": "working, at work, arbeit, travail, trabajo",
    "true": "yes, on, 1, wahr, ja, vrai, oui, verdadero, si",
    "false": "no, off, 0, falsch, nein, faux, non, falso",
}

_QUANTITY = r"qty|quant|menge|anzahl|stu?e?ck|\bqte|\bcant|\b(pcs|pieces|piezas|units|amount|count|volume)\b"
_PROGRESS = (
    r"\b(done|complet|produced|delivered|confirmed|yield|scrap|progress|finished)|gutmenge|geliefert|fertig"
)
REMAINING = r"\b(open|remaining|outstanding|offene)\b|^rest"  # units from which the finished have come off
COUNTS = _QUANTITY + r"|\b(batch|size|kg|weight)\b"  # what a title that gives no time says
_WHICH_MACHINES = r"machin|maschin|maquina|\b(type|group|line)\b"
_WHERE = _WHICH_MACHINES + r"|\b(work ?cent|department|area|cell|station|applies|abteilung|bereich|atelier)"
_LENGTH = (
    r"time|durat|zeit|dauer|temps|duree|tiempo|rate|speed|\b(min|minut|hour|hrs|sec|stund|heure|hora|per\b)"
)

# A title that holds one of these, and is not understood, may be meant as the column.
TELLTALES: dict[str, dict[str, str]] = {
    "orders": {
        "units": _QUANTITY + r"|^(size|ordered|open|remaining|anz)$",
        "due": r"\b(finish|need|requir|wanted)|"
        r"\bdue|deadline|deliver|\bship|promis|termin|liefer|fallig|frist|echeance|livr|entrega|venc",
        "release": r"\breleas|earliest|freigabe|fruhest|plus tot",
        "step": r"\b(step|operation)\b",
        "importance": r"importan",
        "done": _PROGRESS,
        "after": r"\b(after|predec|preced|depend|prerequ|waits?|parent|child|sub ?(assembl|order)|success)|"
        r"vorga.?nger|nachfolg|\b(uber|unter)geordn",
    },
    "machines": {
        "available": r"availab|verfugbar|disponible",
        "capacity": r"[ck]apa[cz]i|\b(batch|slots|load size)",
        "capacity_units": r"([ck]apa[cz]i|load|max).*\b(kg|units|pcs|pieces|weight|volume|litres?|liters?)\b",
    },
    "routes": {
        "minutes_per_unit": _LENGTH,
        "minutes_per_lot": _LENGTH,
        "tools": r"\b(tool|mou?ld|fixture)s",
        "when_closed": r"closed|closing|unattended|overnight|lights out|interrupt|pre ?empt|unterbrech",
        "lag_minutes": r"\b(lag|wait|dry|cool|cur[ei]|transport|transfer|delay)|liegez|wartez|trock|attente|"
        r"sechage|espera|secado",
        "needs": r"\b(needs?|ress?ources?|recursos?|mou?ld|fixture)$",
        "size": r"\b(kg|weight|volume|area|gewicht|poids|peso)\b",
        "batch": r"^batch (?!size|q)",
        "max_wait_minutes": r"\b(max\w* (wait|queue)|pot ?life|cqt)",
    },
    "conversions": {
        "machines": _WHICH_MACHINES,
        "from_product": r"\b(from|previous|old|before|product|item|family)\b",
        "to_product": r"\b(to|next|new|after|product|item|family)\b",
    },
    "maintenance": {"every": r"every|repe[at]|recur|interval|frequen|period|cycle|\b(week)?days?\b"},
    "demand": {"units": _QUANTITY, "lead_shifts": r"\blead"},
    "releases": {"units": _QUANTITY, "lead_minutes": r"\b(lead|due)"},
    "actual": {"done": _PROGRESS + "|" + _QUANTITY, "end": r"\b(end|finish|stop|until)"},
    "calendar": {"machines": _WHERE, "week": r"\b(week|woche|kw|semaine|semana|rotation|cycle)\b"},
    "holidays": {"machines": _WHERE, "until": r"\b(until|to|end|last|days|duration|length|bis|tage|dauer)\b"},
    "resources": {
        "count": _QUANTITY + r"|number|avail|capac|nombre",
        "during": r"\b(during|when|held|phase)",
        "days": r"\b(days?|shift|hours|schicht)\b",
    },
}

# A title that holds one of these changes what its rows mean, in a way that no column can say.
UNSUPPORTED = {
    "routes": {
        r"transfer (batch|lot|q|size)|send ahead|overlap|weitergabemenge|\bsplit": "a lot moves on only as "
        "a whole, so write its parts as lots of their own"
    },
    "orders": {
        r"(percent|pct|%).*(done|complet|progress)|(done|complet|progress).*(percent|pct|%)": "progress is "
        "in units, so give those that are through the lot's step as done"
    },
}
# What a column means, for a message that offers it.
MEANINGS = {
    "capacity": " (lots in one run, which begin and end together; two independent places are two machines)",
    "capacity_units": " (units in one run, each counted by its size in routes)",
    "size": " (what one unit counts for in a machine's capacity_units)",
    "done": " (units through the lot's step; those that have left the route are the column finished)",
    "minutes_per_unit": " (for other units: hours_per_unit, seconds_per_unit)",
    "week": " (of a cycle that begins with the week of start, from 1)",
}

# Dates of an order that are neither its due time nor its release.
PLANNED_START = r"start|begin|debut|inicio|scheduled date|date planned"
OTHER_DATES = r"creat|modifi|chang|updat|order date|ordered|erstell|angelegt|geandert|\bcree|auftragsdatum"

# A file or sheet whose name holds one of these may be meant as the table.
TABLE_TELLTALES = {
    "conversions": r"conver|change ?over|set ?up|matri[xcz]|rust|ruest|changement|reglage|cambio",
    "maintenance": r"maint|down ?time|shutdown|outage|wartung|instandhalt|entretien|manten",
    "breakdowns": r"break ?down|failure|mtbf|storung|ausfall|panne|averia",
    "demand": r"demand|forecast|bedarf|prevision",
    "releases": r"^release|lot starts|wafer starts",
    "routes": r"^rout|arbeitspl[a]n|gamme|^ruta",
    "machines": r"^machine|work ?cent|maschine|maquina",
    "holidays": r"holiday|vacation|closure|feiertag|ferien|urlaub|ferie|conges|festivo|feriado|vacacion",
    "calendar": r"[ck]alend|\bshift|(work|working|open|opening) ?(hours|times?)|"
    r"schicht|arbeitszeit|horai?r|turno",
    "resources": r"ress?ource|recurso|\b(mou?lds|fixtures|operators)\b",
}
# Other names under which a table is read, where no file or sheet has its own.
TABLE_NAMES = {
    "calendar": "calendars, calender, shifts, shift, shift calendar, shift plan, shift pattern, "
    "shift times, work calendar, working hours, work hours, working times, open hours, opening hours, "
    "kalender, schichten, schichtplan, schichtkalender, arbeitszeiten, calendrier, horaires, "
    "calendario, horario, horarios, turnos",
    "holidays": "holiday, public holidays, bank holidays, holiday list, closures, feiertage, betriebsferien, "
    "jours feries, feries, festivos, dias festivos, feriados",
    "resources": "resource, shared resources, ressourcen, ressources, recursos",
}

TOTALS = (
    r"(grand |sub ?|sous )?total(s|es| general)?|sum|"
    r"(gesamt|zwischen)?summe|gesamt|(gesamt)?ergebnis|suma|somme"
)
CLOSED = (
    r"closed|cancel(l?ed)?|done|completed?|finished|ended|stopped|deleted|void|teco|clsd|dlfl|tabg|abgs|lovm|"
    r"abgeschlossen|geschlossen|storniert|abgebrochen|erledigt|beendet|annulee?|terminee?|cloturee?|fermee?|"
    r"fait|(cancel|cerr|termin|anul|finaliz|complet)ad[oa]|hecho"
)


def usual_word(typed: str) -> str:
    """The word of `WORDS` that `typed` stands for, or else `typed` itself."""
    words = plain_words(typed)
    return next((word for word, others in WORDS.items() if words in (word, *others.split(", "))), typed)


CHOSEN, OWN, USUAL = -1, 0, 1  # ranks; those above USUAL are less and less certain

_LINKS = re.compile(r"(?<=\w) (de|d|du|del|la|l|of)\b(?= )")
_NUMBERING = re.compile(r"^(n|no|num|numero|code|codigo|cod|id) | (no|number|num|id|code)$|s?(nummer|nr)$")
_ASIDE = re.compile(r" (pcs|pc|ea|st|stk|stuck|units|uds|gmein|[dmyjta]{2,4} [dmyjta]{2} [dmyjta]{2,4})$")
_PER = re.compile(r"\b(pro|je|par|por)\b")
_PIECE = re.compile(
    r"\b(units|pieces?|pcs?|parts?|items?|each|ea|stuck|stk|st|unites?|piezas?|unidad(es)?)\b"
)


class Match(NamedTuple):
    column: Column  # with the title's unit
    rank: int


def header_key(cell: object) -> str:
    """A header without letter case, accents or marks. `machine` and `machines` are one."""
    key = plain_words(cell).replace(" ", "") if isinstance(cell, str) else ""
    return "machine" if key == "machines" else key


def match_title(title: object, table: Table) -> Match | None:
    """The column of `table` that `title` names: by the user's choice, its own name or a usual one."""
    if not isinstance(title, str) or not title:
        return None
    for key, chosen in table.chosen:
        if same_title(title, chosen) and (named := named_column(key, table)):
            _, unit, rate = _measure(title)
            return Match(named._replace(unit=unit, rate=rate) if unit and named.timed else named, CHOSEN)
    return _known_title(title[:300], table._replace(chosen=()))


def same_title(title: object, chosen: str) -> bool:
    """Whether `title`, from a file, is the one that the user typed as `chosen`."""
    return bool(chosen) and (title == chosen or header_key(title) == header_key(chosen) != "")


def named_column(key: str, table: Table) -> Column | None:
    """The column of `table` that a user means by `key`, such as due or hours_per_unit."""
    match = _known_title(key, table._replace(chosen=()))
    return match.column if match and match.column.unit else None


@lru_cache(4096)
def _known_title(title: str, table: Table) -> Match | None:
    names, words = _names(table), _LINKS.sub("", plain_words(title))
    stem, unit, rate = _measure(title)
    timed = names.get(header_key("per unit" if rate and stem == "unit per" else _LINKS.sub("", stem)))
    if own := next((c for c in table.readable if header_key(c.header) == header_key(title)), None):
        return Match(own, OWN)
    if timed and timed.column.kind != "time" and timed.column.timed and (unit or stem not in ("", "unit")):
        return Match(timed.column._replace(unit=unit, rate=rate), timed.rank) if stem or not rate else None
    if timed and timed.column.kind == "time" and 0 < unit < DAY and not rate:
        return Match(timed.column._replace(unit=unit), timed.rank)
    for key in map(header_key, (words, _ASIDE.sub("", words))):
        if key and (match := names.get(key)) and (match.column.kind == "time" or not match.column.timed):
            return match
    key = header_key(_NUMBERING.sub("", words))
    match = names.get(key) if key else None
    return match if match and match.column.kind == "name" else None


@cache
def _names(table: Table) -> dict[str, Match]:
    return {
        header_key(_LINKS.sub("", name.strip())): Match(column, rank)
        for column in table.readable
        for rank, names in enumerate(SYNONYMS.get(table.name, {}).get(column.header, ()), USUAL)
        for name in names.split(",")
    }


def _measure(title: str) -> tuple[str, float, bool]:
    """The title without its unit of time; that unit in minutes, or 0; and whether it counts per that unit."""
    text = _PIECE.sub("unit", _PER.sub("per", plain_words(title.replace("/", " per "))))
    if text in ("uph", "pph"):
        return "unit per", HOUR, True
    words = text.split()
    places = [place for place, word in enumerate(words) if word in UNITS and word != "d"]
    if len(places) != 1:
        return text, 0, False
    before, unit, after = words[: places[0]], words[places[0]], words[places[0] + 1 :]
    if before[-1:] in (["in"], ["en"]):
        before.pop()
    return " ".join(before + after), UNITS[unit], before[-1:] == ["per"]
