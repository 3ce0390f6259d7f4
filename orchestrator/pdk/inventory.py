"""Which copy of each PDK will be used, and which generation of the models it holds."""

from dataclasses import dataclass
from pathlib import Path

from orchestrator.files.paths import is_file, pdk_roots
from orchestrator.files.text import read_text
from orchestrator.pdk import verilog_a
from orchestrator.pdk.catalog import GF180, IHP, PDKS, SKY130, Pdk
from orchestrator.pdk.copies import SOURCE_FILE, Copy, copies, is_continuous


@dataclass(frozen=True, slots=True)
class PdkStatus:
    """One PDK on this machine.

    Example:
        >>> all(pdk.folder is None or pdk.folder.is_dir() for pdk in spiceyield.list_pdks())
        True
    """

    name: str
    folder: Path | None = None
    """The copy that studies get; None if there is none."""
    generation: str = ""
    release: str = ""
    """The wheel or the build that it came from, where that is known."""
    unused: tuple[Path, ...] = ()
    """Other copies, which only a deck that names them gets."""


def list_pdks() -> list[PdkStatus]:
    """Each of the open PDKs, installed or not.

    Example:
        >>> "sky130" in [pdk.name for pdk in spiceyield.list_pdks()]
        True
    """
    return [_status(pdk) for pdk in PDKS.values()]


def _status(pdk: Pdk) -> PdkStatus:
    found = copies(pdk, pdk_roots())
    if not found:
        return PdkStatus(pdk.name)
    used, *others = found
    unused = (copy.folder for copy in others if not copy.folder.samefile(used.folder))
    return PdkStatus(pdk.name, used.folder, _generation(used), _release(used), tuple(unused))


def _generation(copy: Copy) -> str:
    main = copy.files(copy.pdk.main_file)[0]
    if copy.pdk is SKY130:
        return "the continuous models" if is_continuous(main) else "the older, binned models"
    if copy.pdk is GF180:
        # The parameters of the older one keep the name that its transistors first had.
        is_older = "nmos_3p3" in read_text(main)
        return (
            "the older models, with statistics on by default" if is_older else "the current models"
        )
    if copy.pdk is IHP:
        if missing := [Path(model).name for model in verilog_a.uncompiled(copy.folder)]:
            command = f"spiceyield pdk install ihp --into {copy.folder.parent}"
            return f"SG13G2, without the compiled {', '.join(missing)}; `{command}` adds them"
        return "SG13G2, with compiled models"
    return "the original circuits" if main.suffix == ".bench" else "resynthesised, as Verilog"


def _release(copy: Copy) -> str:
    if is_file(source := copy.folder / SOURCE_FILE):
        return read_text(source).strip()
    build = copy.folder.resolve().parent  # volare and ciel link to versions/<commit>/<variant>
    return f"build {build.name[:12]}" if build.parent.name == "versions" else ""
