"""Decide what each block holds. Nothing is added to the paid claims in silence unless something shows it is paid."""

import re

from filters.errors import InputError
from stream.reading.blocks.block import MEASURES, Block
from stream.reading.blocks.comparison import Comparison, Finding
from stream.reading.blocks.evidence import runs_off
from stream.reading.parse.headers import listed
from stream.reading.parse.vocabulary import Measure, meaning_of, words


def decide_measures(blocks: list[Block], file_name: str, warnings: list[str]) -> None:
    """Leaves every block with a measure, and those that are of no use left out."""
    for block in blocks:
        _doubt_label(block)
    _drop_needless_ratios(blocks, warnings)
    filled = [block for block in blocks if block.largest and not block.left_out]
    if len(filled) > 1:
        _compare(filled, warnings)
    for block in blocks:
        if not block.sure and not block.left_out:
            _settle_hint(block, filled, warnings)
    if not any(block.measure == "paid" and not block.left_out for block in blocks):
        _without_payments([block for block in blocks if not block.left_out], warnings)
    elif not any(
        meaning_of(label.text).measure or block.chosen for block in blocks for label in block.labels
    ):
        _check_file_name(file_name, blocks[0], warnings)
    for block in blocks:
        if block.measure in ("count", "projection", "other") or block.fault:
            leave_out(block, "", warnings)


def leave_out(block: Block, why: str, warnings: list[str]) -> None:
    if not block.left_out:
        block.left_out = True
        taken = f"it is taken for {MEASURES[block.measure or 'other']} ({block.reason})"
        cure = (
            f" {block.fault}"
            if block.fault
            else ""
            if why
            else f" If it is paid claims, give {block.option('paid')}."
        )
        warnings.append(f"{block.place}: this block is left out, as {taken}{why}.{cure}")
        block.reason += why


def _doubt_label(block: Block) -> None:
    """A title may speak of ratios that stand elsewhere on the sheet."""
    if block.ratio and not block.chosen and block.cells:
        values = sorted(abs(value) for value in block.given.values())
        block.ratio = bool(values) and values[len(values) // 2] < 300


def _drop_needless_ratios(blocks: list[Block], warnings: list[str]) -> None:
    """Ratios are of use only where the amounts themselves are not given."""
    money = [block for block in blocks if block.may_be_paid and not block.ratio and block.largest]
    for block in blocks:
        named = block.measure in ("paid", "incurred") and any(cell.exposure for cell in block.cells)
        same = any(other.topic <= block.topic or other.table.place == block.table.place for other in money)
        if block.ratio and not block.chosen and not block.left_out and money and (same or not named):
            block.take_for("other", "its labels or its percent signs say that it holds ratios")
            leave_out(block, "", warnings)


def _compare(blocks: list[Block], warnings: list[str]) -> None:
    comparison = Comparison(blocks)
    for block, found in list(comparison.differences()):
        if not block.sure and not comparison.is_line(block):
            _accept(block, found, warnings)
    doubts: dict[Block, Finding] = {}
    # Of two copies, the later one and the one with the weaker label is examined first, and so left out.
    for block in sorted(blocks, key=lambda block: (block.sure, block.measure == "paid", -block.number)):
        if block.chosen or block.ratio or not block.may_be_paid or comparison.is_total(block):
            continue
        finding = comparison.finding(block)
        if finding is None:
            continue
        if finding.measure == "other" and not finding.firm:
            _doubt_version(block, finding, warnings)
        elif comparison.is_line(block) and not finding.over_labels:
            if finding.firm or finding.measure == "case_reserve":
                warnings.append(
                    f"{block.place}: this block is read as a line of paid claims, though {finding.reason}. If it "
                    f"is not one, give {block.option(_choice(finding.measure))}."
                )
        elif finding.firm:
            _accept(block, finding, warnings)
        else:
            doubts[block] = finding
    _check_the_rest(comparison, doubts, warnings)


def _doubt_version(block: Block, finding: Finding, warnings: list[str]) -> None:
    """A block that may be the same claims again: net, capped, indexed or in another unit."""
    if finding.over_labels:
        raise InputError(
            f"{block.place}: this block does not seem to be a line of its own, as {finding.reason}. Leave it out "
            f"with {block.option('ignore')}, or give {block.option('paid')} if it is one."
        )
    block.take_for("paid", block.reason)
    warnings.append(
        f"{block.place}: this block is added as a line of paid claims, though {finding.reason}. If it holds the "
        f"same claims again, give {block.option('ignore')}."
    )


def _choice(measure: Measure) -> str:
    return measure if measure in ("incurred", "case_reserve") else "ignore"


def _accept(block: Block, finding: Finding, warnings: list[str]) -> None:
    """Where a hint and the numbers agree, there is nothing to warn of."""
    if finding.measure in ("incurred", "case_reserve") and finding.measure != block.measure:
        warnings.append(
            f"{block.place}: this block is taken for {MEASURES[finding.measure]}, as {finding.reason}. If it is a "
            f"line of paid claims, give {block.option('paid')}."
        )
    agrees = finding.measure == block.measure and block.reason not in finding.reason
    block.take_for(finding.measure, f"{block.reason}, and {finding.reason}" if agrees else finding.reason)


def _check_the_rest(comparison: Comparison, doubts: dict[Block, Finding], warnings: list[str]) -> None:
    """Refuse the blocks that may well not be paid claims, and name those of which nothing is known."""
    unknown = []
    for block in comparison.blocks:
        if (
            block.sure
            or block.ratio
            or block.beside
            or comparison.is_line(block)
            or comparison.is_total(block)
        ):
            continue
        paid = next((other for other in comparison.others(block) if comparison.contrasts(block, other)), None)
        if paid and block not in doubts and block.measure not in (None, "paid", "incurred", "case_reserve"):
            block.sure = True
        elif paid or block in doubts:
            why = f"{paid.name!r} is taken for the paid claims" if paid else doubts[block].reason
            raise InputError(
                f"{block.place}: it is not clear what this block holds, as {why}. Say which it is: "
                f"{block.option('incurred')}, {block.option('case_reserve')}, {block.option('ignore')}, or "
                f"{block.option('paid')} for a line of its own."
            )
        elif len({comparison.names[other] for other in comparison.blocks if other.may_be_paid}) > 1:
            unknown.append(block)
    if unknown:
        warnings.append(
            f"{unknown[0].table.place}: nothing says what {listed([block.name for block in unknown])} "
            f"hold{'s' * (len(unknown) == 1)}, so each is added as a line of paid claims. Confirm that with "
            f"{unknown[0].option('paid')}, or give incurred, case_reserve or ignore."
        )


def _settle_hint(block: Block, filled: list[Block], warnings: list[str]) -> None:
    """A hint that no other block could confirm holds if it is all that its label says and the rows agree."""
    if block.beside:
        block.sure = True
        if block.measure == "incurred" or any(value < 0 for value in block.to_date.values()):
            leave_out(block, ", but its numbers do not bear that out", warnings)
        return
    bare = any(
        (meaning := meaning_of(label.text)).measure == block.measure and (meaning.sure or not meaning.rest)
        for label in block.labels
    )
    alone = not any(
        other.measure == "paid" or other.measure is None for other in filled if other is not block
    )
    if block.measure in ("case_reserve", "bulk"):
        holds = (runs_off(block) and block.titled_kind != "incremental") or (not block.largest and bare)
    elif block.measure == "incurred":
        holds = (
            bare and (alone or not block.largest) and not (runs_off(block) and _may_mean_incremental(block))
        )
    else:
        holds = bare and alone
    if block.measure and holds:
        block.sure = True
        return
    if block.measure not in (None, "paid"):
        block.reason = f"{block.reason}, but its numbers do not bear that out"
    block.take_for("paid", block.reason)


def _may_mean_incremental(block: Block) -> bool:
    return any("inc" in words(label.text).split() for label in block.labels)


def _without_payments(blocks: list[Block], warnings: list[str]) -> None:
    """Incurred claims, estimates or counts are projected in their place. Case reserves cannot be."""
    if not blocks or any(
        block.chosen
        or (
            block.measure == "case_reserve"
            and block.cells
            and any(b.measure == "incurred" and b.cells for b in blocks)
        )
        for block in blocks
    ):
        return
    order: tuple[Measure, ...] = ("incurred", "ultimate", "projection", "count")
    for measure in order:
        if own := [block for block in blocks if block.measure == measure]:
            for block in own:
                if block.fault:
                    raise InputError(block.fault)
                block.usual_kind = None if block.looks or measure == "count" else "cumulative"
                block.take_for(
                    "paid", f"there are no paid claims, so {MEASURES[measure]} stand in: {block.reason}"
                )
            warnings.append(_projected(own[0].table.place, measure, own[0].reason.partition(": ")[2]))
            for block in blocks:
                if block.measure != "paid":
                    leave_out(block, ", and there are no paid claims", warnings)
            return
    first = blocks[0]
    if all(map(_belies_its_title, blocks)):
        for block in blocks:
            warnings.append(
                f"{block.place}: it is read as paid claims by its numbers, though {block.reason}."
            )
            block.take_for("paid", f"its numbers are like payments, though {block.reason}")
        return
    raise InputError(
        f"{first.table.place}: it holds only {MEASURES[first.measure or 'other']} ({first.reason}), from which no "
        f"reserve can be projected. Add the paid claims; or if these are paid claims, give {first.option('paid')}."
    )


def _belies_its_title(block: Block) -> bool:
    """A title such as `Outstanding claims valuation` may name the study, over rows that only payments make."""
    wordy = any(meaning_of(each.text).measure and meaning_of(each.text).rest for each in block.labels)
    if block.fault or block.ratio or not wordy or not block.reason.startswith(("its title", "its heading")):
        return False
    return block.largest > 200 and (block.looks == "cumulative" or block.rows[0][0].kind == "incremental")


def _projected(place: str, measure: Measure, reason: str) -> str:
    result = {
        "incurred": "is the further development of incurred claims (IBNR), without the case reserves",
        "count": "is a number of claims, and not money",
    }.get(measure, "is their further development, and not the unpaid claims")
    return (
        f'{place}: what is projected is {MEASURES[measure]} and not paid claims, as {reason}. So "paid" in the '
        f"result is their total to date, and the reserve {result}."
        + " If another column holds the payments, name it with --column amount=HEADER."
        * ("its column" in reason)
    )


def _check_file_name(name: str, first: Block, warnings: list[str]) -> None:
    """The last label to ask, where nothing in the file names a measure."""
    meaning = meaning_of(re.sub(r"(\.\w{1,7})+$", "", name))
    if meaning.sure and meaning.measure in ("incurred", "count", "ultimate"):
        warnings.append(_projected(first.table.place, meaning.measure, "the file's name says so"))
    elif meaning.sure and meaning.measure == "case_reserve" and runs_off(first) and not first.titled_kind:
        raise InputError(
            f"{first.table.place}: going by its name and its rows it holds only case reserves, from which no reserve "
            f"can be projected. Add the paid claims; or if these are paid claims, give {first.option('paid')}."
        )
