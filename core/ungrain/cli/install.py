"""`ungrain install`"""

from importlib import metadata
from pathlib import Path

import click

from ungrain.errors import UngrainError

HOSTS = "ungrain.hosts"
"""Entry points, since the core imports nothing from the hosts. Each module has install, uninstall and check."""


@click.command()
@click.argument("host", type=click.Choice(["ofx", "nuke"]))
@click.option("--to", "folder", type=Path, metavar="DIR", help="A studio folder.  [default: where hosts look]")
@click.option("--uninstall", is_flag=True, help="Undo an install.")
def install(host: str, folder: Path | None, uninstall: bool) -> None:
    """Install the OpenFX node, or the menus for Nuke. Repeat it after upgrading ungrain."""
    found = metadata.entry_points(group=HOSTS, name=host)
    if not found:
        raise UngrainError(f"this ungrain lacks its {host} package; install ungrain again")
    installer = found[host].load()
    click.echo((installer.uninstall if uninstall else installer.install)(folder and folder.expanduser()))
