"""The report as one file that needs no network."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from evoreserve.api.estimate import configure
from evoreserve.api.load import LoadedPortfolio, Location, load_named
from evoreserve.output.atomic_file import check_target, replacing
from evoreserve.report import render
from evoreserve.report.render import Listing
from evoreserve.report.review import Review
from filters.results import Result

# Unless portfolios are named, only this many get their pages. The rest are in the list.
MOST_IN_FULL = 20


def write_subjects(
    loaded: Sequence[LoadedPortfolio],
    out: Location,
    threads: int | None,
    all_in_full: bool = False,
    progress: Callable[[Sequence[Result]], Iterable[Result]] = iter,
    from_last_close: bool = True,
) -> Path:
    """Without `from_last_close`, each movement stays as it was loaded."""
    by_name = {each.latest.portfolio: each for each in loaded}
    results = render.ranked(each.latest for each in loaded)
    shown = results if all_in_full else results[:MOST_IN_FULL]
    views = [
        render.portfolio_view(Review.of(by_name[each.portfolio], from_last_close), threads)
        for each in progress(shown)
    ]
    entries = [
        Listing(each, f"#portfolio-{k}" if k <= len(shown) else None) for k, each in enumerate(results, 1)
    ]
    scripts = [render.asset(name) for name in render.SCRIPTS]
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts)
    text = render.page(
        entries,
        views,
        title=results[0].portfolio if len(results) == 1 else f"{len(results):,} portfolios",
        live=False,
        current=None,
        remarks=[],
        scripts=[*map(Markup, scripts)],
        policy=render.content_policy(" ".join(f"'sha256-{each}'" for each in digests), "'none'"),
    )
    path = check_target(out)
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
    return path


def write_report(
    source: object = None,
    *,
    out: Location,
    store: Location | None = None,
    since: str | None = None,
    portfolio: str | Sequence[str] = (),
    as_of: str | int | None = None,
    config: str | Path | None = None,
    **options: Any,
) -> Path:
    """Write the HTML report of a table or a `store`, as `evoreserve report` does, and give its path."""
    check_target(out, source)
    chosen = configure(config, options)
    loaded = load_named(source, store, portfolio, as_of, chosen, since)
    return write_subjects(
        loaded, out, chosen.threads, all_in_full=bool(portfolio), from_last_close=since is None
    )
