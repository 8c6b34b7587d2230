"""The words that people put in titles and column names. They are matched as whole words."""

import functools
import re
from typing import Any

from bayes_ibnr.data.spelling import CURRENCY_SIGNS, clean

# An underscore joins the words of a phrase.
TITLES = {
    # Dates and axes.
    "occurrence": (
        "occurrence occurence occurred occ accident acc loss incident origin onset event injury "
        "incurred dol doa ay service dos symptom symptoms underwriting uw uy uwy treaty py cohort "
        "policy_year policy_quarter policy_period year_of_account yoa reference_date "
        "reference_week reference_month schadendatum schadentag schadenjahr anfalljahr survenance "
        "ocurrencia"
    ),
    "underwriting": "underwriting uw uy uwy treaty py policy year_of_account yoa",
    "report": (
        "report reported reporting rep rpt notification notified notice received receipt fnol "
        "advised advice publication published "
        "intimation intimated lodged lodgement meldedatum meldung declaration aviso"
    ),
    "lag": "lag delay",
    "development": "development devel dev dy lag delay age maturity abwicklungsjahr",
    "evaluation": (
        "evaluation eval valuation valued snapshot extract as asof asat calendar cy bordereau"
    ),
    "payment": "payment paid transaction trans txn date posting",
    "settlement": "settlement settled closed close closure closing finalised finalized",
    "start": "start inception effective from begin date period day week month quarter year",
    "end": "end expiry expiration to until termination",
    "week ending": "week_ending week_end week_ended wk_ending wk_end weekending w_e end_of_week",
    "other date": (
        "birth dob born policy inception expiry hire paid payment closed close settled settlement "
        "run print printed evaluation valuation transaction reopened lag delay"
    ),
    "date": "date dt d da dat datetime time timestamp of on at period claim ending",
    # Units of time.
    "day": "day days",
    "week": "week weeks wk wks epiweek",
    "month": "month months mo mos mth mths",
    "quarter": "quarter quarters qtr qtrs",
    "half-year": "half_year half_years halfyear half semester semesters",
    "year": "year years yr yrs",
    # What is measured.
    "count": "count counts cnt n claims cases nclaims frequency freq confirm",
    "counted": "count counts cnt number numbers num nbr no_of nclaims frequency cases anzahl",
    "open": "open outstanding pending unsettled",
    "paid": "paid payment payments pd zahlungen bezahlt paiements",
    "incurred": "incurred incur incd inc_loss inc_losses aufwand",
    "case reserve": (
        "case_reserve case_reserves case_estimate case_estimates case_res outstanding "
        "outstandings os o_s osl oslr rbns"
    ),
    "reserve": "reserve reserves estimate estimates case",
    "bulk": "bulk ibnr ibner",
    "premium": "premium premiums prem nep gep gwp nwp",
    "ratio": "ratio ratios lr share_of_premium of_premium of_earned_premium",
    "factor": (
        "factor factors link_ratio link_ratios age_to_age ata ldf ldfs cdf development_ratios"
    ),
    "derived": (
        "severity severities average avg rate ultimate ultimates projected projection forecast "
        "best_estimate payroll exposure exposures population net_to_gross"
    ),
    "component": "alae lae ulae expense expenses salvage subrogation recoveries ceded",
    "money": (
        "amount amounts paid payment payments incurred loss losses cost costs reserve reserves "
        "premium severity outstanding usd eur gbp aud cad chf dollars euros pounds thousands "
        "millions"
    ),
    "basis": "net ceded reinsurance premium ratio",
    "whole": "total ultimate final incurred",
    "value": "value values claims cumulative incremental",
    "amount": "amount paid size ultimate cost",
    "excluding": "excluding excl ex less without net_of before",
    "cumulative": "cumulative cumul cum cumulated accumulated to_date todate running itd ptd",
    "incremental": (
        "incremental increments increment incr noncumulative uncumulated "
        "decumulated movement movements in_year in_the_year in_period in_the_period in_month "
        "in_the_month in_quarter in_the_quarter during"
    ),
    # Rows and other columns.
    "prior": "prior earlier before older previous pre",
    "id": "id number no nr nbr num ref reference claim",
    "of a claim": "claim claims clm case file",
    "segment": "group code grcode company segment line class lob",
    "version": "version scenario revision",
    "currency": "currency currencies ccy wahrung waehrung devise moneda valuta",
    "status": "status disposition",
    "exposure": "exposure exposures earned premium policies units weight",
    "term": "term terms maturity tenor duration year years month months day days",
    "rate": "rate rates yield spot",
    "percent": "percent percentage pct",
    "basis points": "bp bps basis_points basis_point",
    "forward": "forward forwards fwd",
    "spot": "spot",
}
UNITS = ("day", "week", "month", "quarter", "half-year", "year")
_CURRENCY = re.compile(f"[{CURRENCY_SIGNS}]")


def phrases(*topics: str) -> set[str]:
    return {phrase for topic in topics for phrase in TITLES[topic].split()}


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).lower()
    spaced = re.sub(r"(?<=[a-z]{3})(date|dt|year|amount)\b", r" \1", spaced.replace("#", " no "))
    spaced = re.sub(r"\b(claim|date)(id|no|number|of|count|reported|received)", r"\1 \2 ", spaced)
    spaced = re.sub(r"\b(cum|incr)?(paid|incur|bulk|earned)(loss|prem)?\b", r"\1 \2 \3", spaced)
    spaced = re.sub(r"\b(cum|incr)?(paid|incur|bulk)(loss)(?=_)", r"\1 \2 \3", spaced)
    return tuple(re.findall(r"[a-z]+", spaced))


def all_words(text: Any) -> tuple[str, ...]:
    return _words(clean(text))


def words_of(name: Any) -> tuple[str, ...]:
    """Return the words outside brackets, which often hold a unit or a remark."""
    return all_words(re.sub(r"\(.*?\)|\[.*?\]", " ", str(name)))


def holds(words: tuple[str, ...], wanted: set[str]) -> bool:
    joined = f"_{'_'.join(words)}_"
    return any(f"_{phrase}_" in joined for phrase in wanted)


def says(text: Any, *topics: str) -> bool:
    """Return whether the text holds a word or phrase of any of these topics."""
    return holds(all_words(text), phrases(*topics))


def unit_in(text: str) -> str | None:
    """Return the unit of time that a title names. Of several, it is the shortest."""
    return next((unit for unit in UNITS if says(text, unit)), None)


def names_money(text: str) -> bool:
    """Return whether a title speaks of money, and not of counts."""
    money = holds(all_words(text), phrases("money") - {"loss"}) or _CURRENCY.search(text)
    return bool(money) and not says(text, "counted")


def kind_in(text: str) -> str | None:
    """Return whether a title says "cumulative" or "incremental"."""
    denied = {f"{no}_{word}" for no in ("not", "non") for word in phrases("cumulative")}
    if says(text, "incremental") or holds(all_words(text), denied):
        return "incremental"
    return "cumulative" if says(text, "cumulative") else None
