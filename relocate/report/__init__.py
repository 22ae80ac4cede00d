"""Pictures and pages."""

import os
import sys
from types import ModuleType

# ReportLab looks for this module in the home folder, and cannot be imported if that is no folder, as `/dev/null` is.
if not os.access(os.environ.get("HOME", os.curdir), os.X_OK):
    sys.modules.setdefault("reportlab_mods", ModuleType("reportlab_mods"))
