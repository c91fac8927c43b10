"""`evoreserve verify`."""

import click
import msgspec

from evoreserve.cli.common.console import note, printable, progress
from evoreserve.cli.common.store_options import store_option
from state_store.commit_log import Log
from state_store.store import Store
from state_store.verify import Finding, verify
from stream import logs


@click.command()
@store_option
@click.option("--repair", is_flag=True, help="Rebuild damaged checkpoints from the log.")
@click.option("--json", "as_json", is_flag=True, help="One finding a portfolio on standard output.")
def command(store: str, repair: bool, as_json: bool) -> None:
    """Check every checksum and link of a store. Exits with 1 if anything is damaged.

    It is safe to run beside a daemon.
    """
    logs.configure("text", "warning")
    opened = Store(store)
    findings = [_check(opened, log, repair) for log in progress(opened.logs(), "Verifying")]
    for finding in findings:
        if as_json:
            click.echo(msgspec.json.encode(finding))
        for fault in (*finding.faults, *finding.damaged_checkpoints):
            note(fault)
    damaged = [finding for finding in findings if not finding.sound]
    if damaged:
        mendable = not any(finding.faults for finding in damaged)
        cure = " The log is sound: `evoreserve verify --repair` rebuilds the checkpoints." if mendable else ""
        raise click.ClickException(
            f"{store} is damaged, in {len(damaged)} of {len(findings)} portfolios.{cure}"
        )
    if not as_json:
        counts = {
            "portfolio": sum(finding.portfolio is not None for finding in findings),
            "commit": sum(finding.commits for finding in findings),
            "checkpoint": sum(finding.checkpoints for finding in findings),
        }
        spelt = ", ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
        click.echo(f"{printable(store)} is sound: {spelt}.")


def _check(store: Store, log: Log, repair: bool) -> Finding:
    finding = verify(log)
    if not (repair and finding.damaged_checkpoints and finding.portfolio) or finding.faults:
        return finding
    from stream.portfolios.settings_policy import SettingsPolicy
    from stream.portfolios.stored import StoredPortfolio

    StoredPortfolio(store, finding.portfolio, SettingsPolicy()).repair()
    note(f"Rebuilt the checkpoint of {finding.portfolio} from its log.")
    return verify(log)
