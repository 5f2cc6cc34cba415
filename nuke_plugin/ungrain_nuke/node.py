"""Creating the Ungrain node."""

import nuke

from ungrain_nuke.colour import output_encoding
from ungrain_nuke.dialogs import tell

CLASS = "OFXorg.ungrain.Denoise_v1"


def create_node() -> None:
    try:
        node = nuke.createNode(CLASS)
    except RuntimeError as error:
        if nuke.env["nc"]:
            tell("Nuke Non-commercial loads no OFX plug-ins. Select a Read and use Filter > Ungrain Bake.")
        else:
            tell(
                "Nuke has not loaded the Ungrain plug-in. Run `ungrain install ofx` in a terminal and restart Nuke. "
                f"If it is still missing, run `ungrain doctor`.\n\n{error}"
            )
        return
    source = node.input(0)
    node["colorspace"].setValue(output_encoding(source))
    # A still reports one frame, but is shown at every frame.
    if source is not None and source.firstFrame() < source.lastFrame():
        node["first_frame"].setValue(source.firstFrame())
        node["last_frame"].setValue(source.lastFrame())
        node["use_frame_range"].setValue(True)
